/* "Where next?" stands at the foot of its tab, so its answer would come below the fold. */
window.dash_clientside ??= {};
dash_clientside.seepline = {
  ...dash_clientside.seepline,
  makeRoom(clicks) {
    const section = document.querySelector(".where-next");
    if (!clicks || !section) return;
    section.style.minHeight = "100%";
    section.parentElement.scrollTop += section.getBoundingClientRect().top - section.parentElement.getBoundingClientRect().top;
  },
};
