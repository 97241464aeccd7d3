/** What a key stands for. */

/** The action, if any. The browser's own shortcuts do not count. @param {KeyboardEvent} event */
export function actionOfKey(event) {
  const isTaken = event.ctrlKey || event.metaKey || event.altKey;
  return !isTaken && /^[012]$/.test(event.key) ? Number(event.key) : undefined;
}

/**
 * A keyboard without Latin letters has them by their places.
 * @param {KeyboardEvent} event @returns {"undo" | "redo" | undefined}
 */
export function editOfKey({ key, code, ctrlKey, metaKey, altKey, shiftKey }) {
  if (!(ctrlKey || metaKey) || altKey) return undefined;
  const letter = /^[ -~]$/.test(key) ? key.toUpperCase() : code.replace("Key", "");
  if (letter === "Z") return shiftKey ? "redo" : "undo";
  return letter === "Y" && ctrlKey ? "redo" : undefined;
}
