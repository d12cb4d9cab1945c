/* The morning's list. app/dashboard/pages/districts/rows.py makes the data, which is only ever set as text.

A row is made once and then changed in place, so an update takes neither the focus nor the scroll position. */
(() => {
  const ROW = `
    <th scope="row" class="name"><a></a></th>
    <td class="state"><div><span class="badge"></span><span class="about"></span></div></td>
    <td class="leaks"><span></span><small></small></td><td class="flow"></td><td class="lost"></td>
    <td class="night"><div><svg viewBox="0 0 120 28" role="img"><path/></svg><span></span></div></td>
    <td class="fresh"><span></span><progress></progress></td>
    <td class="act"><button class="button quiet">Investigate</button></td>`;
  let [latest, drawn, pressing] = [[], null, false];

  function fill(row, data) {
    const at = (selector) => row.querySelector(selector);
    Object.assign(row.dataset, { district: data.id, leak: data.leak });
    Object.assign(at("a"), { textContent: data.name, href: data.url });
    Object.assign(at(".badge"), { textContent: data.attention, className: `badge ${data.tone}` });
    Object.assign(at(".about"), { textContent: data.about, title: data.about });
    at(".leaks span").textContent = data.leaks;
    at(".leaks small").textContent = data.suspected;
    for (const name of ["flow", "lost"]) at(`.${name}`).textContent = data[name];
    at("path").setAttribute("d", data.spark);
    at("svg").setAttribute("aria-label", data.trend || "No night flow is measured");
    at(".night span").textContent = data.night;
    const busy = data.progress !== null;
    at(".fresh span").textContent = busy ? data.doing : data.fresh;
    at(".fresh").classList.toggle("stale", data.stale && !busy);
    Object.assign(at("progress"), { hidden: !busy, value: data.progress ?? 0, ariaLabel: `Checking ${data.name}` });
    Object.assign(at("button"), { hidden: !data.leak, ariaLabel: `Investigate the leak in ${data.name}` });
  }

  function draw() {
    const body = document.getElementById("district-table");
    if (!body || pressing) return; // a row that moved under the pointer would lose its click
    drawn = body;
    const had = new Map([...body.rows].map((row) => [row.dataset.district, row]));
    const rows = latest.map((data) => {
      const row = had.get(data.id) ?? Object.assign(document.createElement("tr"), { innerHTML: ROW });
      had.delete(data.id);
      const text = JSON.stringify(data);
      if (row.shows !== text) fill(row, data);
      return Object.assign(row, { shows: text });
    });
    had.forEach((row) => row.remove());
    if (rows.some((row, at) => body.rows[at] !== row)) {
      // Moving a row would drop its focus, so the others move around it.
      const kept = rows.findIndex((row) => row.contains(document.activeElement));
      rows[kept]?.before(...rows.slice(0, kept));
      body.append(...rows.slice(kept + 1));
    }
    filter();
  }

  function filter() {
    const wanted = document.getElementById("find-district")?.value.trim().toLowerCase() ?? "";
    const rows = [...drawn.rows];
    for (const row of rows) row.hidden = !row.querySelector("a").textContent.toLowerCase().includes(wanted);
    document.getElementById("none-found").hidden = !wanted || rows.some((row) => !row.hidden);
  }

  document.addEventListener("input", ({ target }) => target.id === "find-district" && filter());
  document.addEventListener("pointerdown", ({ target, button }) => {
    pressing = button === 0 && Boolean(target.closest?.("#district-table"));
  });
  for (const type of ["pointerup", "pointercancel"]) {
    document.addEventListener(type, () => pressing && setTimeout(() => ((pressing = false), draw())));
  }
  document.addEventListener("click", (event) => {
    const row = event.target.closest?.("#district-table tr");
    if (!row || event.ctrlKey || event.metaKey || event.shiftKey) return;
    if (event.target.closest("button")) {
      const { district, leak } = row.dataset;
      return dash_clientside.set_props("districts-open", { data: { district, leak, at: Date.now() } });
    }
    if (!event.target.closest("a") && String(getSelection())) return; // text is being copied
    event.preventDefault();
    dash_clientside.seepline.navigate({ path: row.querySelector("a").pathname });
  });

  /* A decision replaces the button that made it, so the keyboard carries on from that leak. */
  let decided = null;
  document.addEventListener("click", ({ target }) => {
    const card = target.closest?.("article.leak");
    // On a phone the map lies below the leaks.
    if (card && target.id.includes("show-leak")) document.querySelector(".map")?.scrollIntoView({ block: "nearest" });
    decided = card && target.id.includes("decide") ? { leak: card.dataset.leak, id: target.id } : null;
  });

  // Dash's call and React's mounting come in either order.
  new MutationObserver(() => {
    if (document.getElementById("district-table") !== drawn) draw();
    if (!decided || document.getElementById(decided.id)) return;
    const card = [...document.querySelectorAll("article.leak")].find((one) => one.dataset.leak === decided.leak);
    if (card) (decided = null), card.focus();
  }).observe(document.body, { childList: true, subtree: true });

  window.dash_clientside ??= {};
  dash_clientside.seepline = {
    ...dash_clientside.seepline,
    showDistricts(rows) {
      latest = rows ?? [];
      draw();
      return dash_clientside.no_update;
    },
  };
})();
