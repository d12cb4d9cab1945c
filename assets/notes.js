/* The notes of an investigation, which are never lost and say truthfully whether they are saved.

An element with data-notes="URL" and data-text gets a text area. Each edit is kept in the browser's storage
until the server has confirmed it, and is sent with the text that it started from, so that the server can join
it with another tab's. The saving goes on when the page changes, and is tried again until it works. */
(() => {
  const RETRY_MS = 2000;
  const TAB = Math.random().toString(36).slice(2);
  const all = new Map(); // by URL

  /* The browser's storage may be switched off, or full. Returns undefined then. */
  function stored(use) {
    try {
      return use(localStorage);
    } catch {
      return undefined;
    }
  }

  class Notes {
    constructor(url, text) {
      Object.assign(this, { url, base: text, text, key: `${url} ${TAB}`, problem: "" });
    }

    /* Edits that other tabs, open or closed, have not had confirmed. */
    get leftovers() {
      const keys = stored((storage) => Object.keys(storage)) ?? [];
      return keys.filter((key) => key.startsWith(`${this.url} `) && key !== this.key);
    }

    get unsaved() {
      return this.text !== this.base || this.inDoubt;
    }

    attach(holder) {
      this.area = Object.assign(document.createElement("textarea"), { id: "saved-notes", rows: 5 });
      this.status = Object.assign(document.createElement("p"), { id: "notes-status", role: "status" });
      this.area.setAttribute("aria-describedby", "notes-hint notes-status");
      this.area.oninput = () => {
        this.text = this.area.value;
        this.keep();
        this.save();
      };
      holder.append(this.area, this.status);
      this.refresh();
    }

    keep() {
      const draft = JSON.stringify({ base: this.base, text: this.text });
      this.kept = stored((storage) => {
        if (this.unsaved) storage.setItem(this.key, draft);
        else storage.removeItem(this.key);
        return true;
      });
    }

    show() {
      if (this.area.value !== this.text) {
        const { selectionStart, selectionEnd, value } = this.area;
        const shift = this.text.startsWith(value.slice(0, selectionStart)) ? 0 : this.text.length - value.length;
        this.area.value = this.text;
        this.area.setSelectionRange(selectionStart + shift, selectionEnd + shift);
      }
      const advice = this.kept ? "This browser keeps your text, and goes on trying." : "Copy your text to keep it.";
      const failed = this.problem && (this.unsaved || this.leftovers.length > 0);
      const state = failed ? `Not saved. ${this.problem} ${advice}` : this.unsaved ? "Saving…" : "Saved";
      if (this.status.textContent !== state) this.status.textContent = state;
      this.status.className = failed ? "why" : "hint";
    }

    async send(edit) {
      const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(edit) };
      const response = await fetch(this.url, request).catch(() => {
        throw new Error("Seepline is not answering.");
      });
      const answer = await response.json().catch(() => ({}));
      if (typeof answer.notes !== "string") throw new Error(answer.error ?? `Seepline answered ${response.status}.`);
      return answer.notes;
    }

    /* Take in what other tabs have written. */
    refresh() {
      this.outdated = true;
      this.save();
    }

    async save() {
      this.show();
      if (this.busy) return;
      this.busy = true;
      clearTimeout(this.retry);
      try {
        while (this.unsaved || this.outdated) {
          for (const key of this.outdated ? this.leftovers : []) await this.sendLeftover(key);
          this.outdated = false;
          const sent = this.text;
          this.inDoubt ||= sent !== this.base;
          const notes = await this.send({ base: this.base, text: sent });
          if (this.text === sent) this.base = this.text = notes;
          else [this.base, this.outdated] = [sent, notes !== sent];
          [this.inDoubt, this.problem] = [false, ""];
          this.keep();
        }
      } catch (error) {
        this.problem = error.message;
        if (this.unsaved || this.leftovers.length) this.retry = setTimeout(() => this.refresh(), RETRY_MS);
      }
      this.busy = false;
      this.show();
    }

    async sendLeftover(key) {
      const draft = localStorage.getItem(key);
      if (!draft) return;
      this.kept = true;
      await this.send(JSON.parse(draft));
      if (localStorage.getItem(key) === draft) localStorage.removeItem(key);
    }
  }

  new MutationObserver(() => {
    const holder = document.getElementById("notes-holder");
    if (!holder || holder.firstChild) return;
    const { notes: url, text } = holder.dataset;
    if (!all.has(url)) all.set(url, new Notes(url, text));
    all.get(url).attach(holder);
  }).observe(document.body, { childList: true, subtree: true });

  addEventListener("focus", () => all.forEach((notes) => notes.area.isConnected && notes.refresh()));

  /* The page's other fields save on Enter or on leaving them, which closing the tab does not do. */
  let typing = false;
  document.addEventListener("input", ({ target }) => (typing = target.matches(".investigations input")));
  document.addEventListener("change", () => (typing = false));
  addEventListener("beforeunload", (event) => {
    if (typing || [...all.values()].some((notes) => notes.unsaved)) event.preventDefault();
  });
})();
