/* Going to another page without loading the document again, as a dcc.Link does. */
window.dash_clientside ??= {};
dash_clientside.seepline = {
  ...dash_clientside.seepline,
  title(context) {
    document.title = context?.title ?? "Seepline";
    return dash_clientside.no_update;
  },
  navigate(target) {
    if (!target) return;
    history.pushState({}, "", target.path);
    dispatchEvent(new CustomEvent("_dashprivate_pushstate"));
  },
};

/* When the server has stopped, Dash only writes to the console, and the page would seem to hang. */
(() => {
  const fetch = window.fetch;
  const banner = Object.assign(document.createElement("div"), { className: "offline notice problem", role: "alert" });
  banner.textContent = "Seepline is not answering, so changes are not being saved. Start it again and reload this page.";
  window.fetch = async (...request) => {
    try {
      const response = await fetch(...request);
      banner.remove();
      return response;
    } catch (error) {
      if (error.name !== "AbortError") document.body.append(banner);
      throw error;
    }
  };
})();

/* The keyboard keeps its place when the page is drawn again, or a button is disabled during its run. */
(() => {
  let last = null;
  const nameOf = (control) => control.getAttribute("aria-label") || control.id || control.textContent;
  document.addEventListener("pointerdown", () => (last = null));
  document.addEventListener("keydown", ({ target, key }) => {
    last = key === "Tab" ? null : { control: target, name: nameOf(target), path: location.pathname };
  });
  new MutationObserver(() => {
    if (last?.path !== location.pathname) return;
    last.lost ||= !last.control.isConnected || last.control.disabled;
    if (!last.lost || document.activeElement !== document.body) return;
    const controls = [...document.getElementsByTagName(last.control.tagName)];
    controls.find((control) => nameOf(control) === last.name)?.focus({ preventScroll: true });
  }).observe(document.body, { childList: true, subtree: true, attributeFilter: ["disabled"] });
})();
