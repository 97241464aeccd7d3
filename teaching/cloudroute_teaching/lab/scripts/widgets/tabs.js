/** The row of tabs. */

import { byId } from "./dom.js";

/**
 * @param {string[]} names The ids of the panels. Each has a tab with the id NAME-tab.
 * @param {(name: string) => void} onOpen
 * @returns Functions that `show` a panel, and that `open` one and move the focus to its tab.
 */
export function makeTabs(names, onOpen) {
  /** @param {string} opened */
  function show(opened) {
    for (const name of names) {
      byId(name).hidden = name !== opened;
      byId(`${name}-tab`).setAttribute("aria-selected", String(name === opened));
      byId(`${name}-tab`).tabIndex = name === opened ? 0 : -1;
    }
    onOpen(opened);
  }

  /** @param {string} name */
  function open(name) {
    show(name);
    byId(`${name}-tab`).focus();
  }

  names.forEach((name, n) => {
    const tab = byId(`${name}-tab`);
    tab.addEventListener("click", () => open(name));
    tab.addEventListener("keydown", (event) => {
      const target = { ArrowLeft: n - 1, ArrowRight: n + 1, Home: 0, End: -1 }[event.key];
      if (target === undefined || event.altKey) return;
      event.preventDefault();
      open(names[(target + names.length) % names.length]);
    });
  });
  return { show, open };
}
