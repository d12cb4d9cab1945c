/* Going to another page without loading the document again, as a dcc.Link does. */
window.dash_clientside ??= {};
dash_clientside.seepline = {
  ...dash_clientside.seepline,
  navigate(target) {
    if (!target) return;
    history.pushState({}, "", target.path);
    dispatchEvent(new CustomEvent("_dashprivate_pushstate"));
  },
};
