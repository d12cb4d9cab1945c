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

/* When the server has stopped, Dash only writes to the console, and the page would seem to hang. */
(() => {
  const fetch = window.fetch;
  const banner = Object.assign(document.createElement("div"), { className: "offline notice problem", role: "alert" });
  banner.textContent = "Seepline is not answering. Start it again and reload this page. Your work is saved.";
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
