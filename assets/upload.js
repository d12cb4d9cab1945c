/* Uploads that stream to the server, with progress.

An element with data-upload="URL" takes dropped files, and its button opens the file chooser. Each file is
posted to URL&name=NAME. Then the Store named by data-done gets {results: [{sent, error?, ...the answer}]}. */
(() => {
  function send(zone, file, report) {
    const url = new URL(zone.dataset.upload, location.href);
    url.searchParams.set("name", file.name);
    const limit = Number(zone.dataset.limit);
    return new Promise((resolve) => {
      const fail = (error) => resolve({ sent: file.name, error });
      if (file.size > limit) return fail(`${file.name} is over the limit of ${limit / 1e6} MB. Split it by period.`);
      const request = new XMLHttpRequest();
      request.open("POST", url);
      request.responseType = "json";
      request.setRequestHeader("Content-Type", "application/octet-stream");
      request.upload.onprogress = (event) => report(event.loaded / (event.total || 1));
      request.onerror = () => fail(`${file.name} did not arrive. Check that Seepline is running and that its disk has room, and add it again.`);
      request.onload = () =>
        request.status === 200
          ? resolve({ sent: file.name, ...request.response })
          : fail(request.response?.error ?? `${file.name} was refused (${request.status} ${request.statusText}).`);
      request.send(file);
    });
  }

  async function upload(zone, files) {
    if (!files.length) return;
    const panel = Object.assign(document.createElement("div"), { className: "upload-progress", role: "status" });
    const [label, bar] = [document.createElement("div"), document.createElement("progress")];
    panel.append(label, bar);
    document.body.append(panel); // outside the page, which may be drawn again meanwhile
    const results = [];
    for (const file of files) {
      const report = (fraction) => {
        bar.value = fraction;
        label.textContent =
          fraction < 1 ? `Uploading ${file.name}: ${Math.round(100 * fraction)}%` : `Checking ${file.name}…`;
      };
      report(0);
      results.push(await send(zone, file, report));
    }
    panel.remove();
    if (location.pathname === zone.startedAt) {
      dash_clientside.set_props(zone.dataset.done, { data: { results, at: Date.now() } });
    }
  }

  const zoneOf = (event) => {
    const zone = event.target.closest?.("[data-upload]");
    return zone && Object.assign(zone, { startedAt: location.pathname });
  };

  document.addEventListener("click", (event) => {
    if (!event.target.closest?.(".choose-files")) return;
    const zone = zoneOf(event);
    const input = Object.assign(document.createElement("input"), { type: "file", multiple: "many" in zone.dataset });
    input.onchange = () => upload(zone, [...input.files]);
    input.click();
  });
  document.addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault(); // else a file dropped beside a zone would replace the page
    event.dataTransfer.dropEffect = zoneOf(event) ? "copy" : "none";
    zoneOf(event)?.classList.add("over");
  });
  document.addEventListener("dragleave", (event) => zoneOf(event)?.classList.remove("over"));
  document.addEventListener("drop", (event) => {
    const zone = zoneOf(event);
    if (!zone) return;
    event.preventDefault();
    zone.classList.remove("over");
    upload(zone, [...event.dataTransfer.files]);
  });
})();
