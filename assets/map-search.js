/* The map's search by ID. */
(() => {
  const MOST_OFFERS = 12;

  /** Exact matches first. A node and a link may share an ID, so "node 12" and "link 12" work too. */
  function matches(typed, { nodeIds, linkIds }) {
    const [, only, text] = typed.trim().match(/^(?:(node|link) +)?(.*)$/i);
    const wanted = text.toLowerCase();
    const found = [];
    for (const kind of only ? [only.toLowerCase()] : ["link", "node"]) {
      (kind === "node" ? nodeIds : linkIds).forEach((id, index) => {
        if (!text || !id.toLowerCase().includes(wanted)) return;
        found.push({ kind, index, id, rank: id === text ? 0 : id.toLowerCase() === wanted ? 1 : 2 });
      });
    }
    return found.sort((a, b) => a.rank - b.rank);
  }

  /** The field and its list of offers. `goTo` is given the {kind, index} found. */
  function searchBox(geometry, goTo) {
    const offers = Object.assign(document.createElement("datalist"), { id: `ids-${geometry.key}` });
    const field = Object.assign(document.createElement("input"), {
      type: "search", className: "map-search", placeholder: "Find an ID", autocomplete: "off",
    });
    field.setAttribute("aria-label", "Find a node or link by its ID");
    field.setAttribute("list", offers.id);

    function find() {
      const [best] = matches(field.value, geometry);
      if (best) return goTo(best);
      field.setCustomValidity(field.value.trim() && "The model has no node or link with this ID.");
      field.reportValidity();
    }

    field.addEventListener("input", (event) => {
      field.setCustomValidity("");
      const best = matches(field.value, geometry).slice(0, MOST_OFFERS);
      offers.replaceChildren(...best.map(({ kind, id }) => new Option("", `${kind} ${id}`)));
      if (!event.inputType || event.inputType === "insertReplacementText") find(); // an offer was picked
    });
    field.addEventListener("keydown", (event) => event.key === "Enter" && find());
    return [field, offers];
  }

  window.seepline = { ...window.seepline, searchBox };
})();
