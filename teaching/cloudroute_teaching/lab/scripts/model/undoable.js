/** A value whose changes can be undone and redone. */

/** @template Value */
export class Undoable {
  earlier = /** @type {Value[]} */ ([]);
  later = /** @type {Value[]} */ ([]);

  /** @param {Value} present */
  constructor(present) {
    this.present = present;
  }

  /** @param {Value} value */
  change(value) {
    if (value === this.present) return;
    this.later = [value];
    this.redo();
  }

  undo() {
    this.move(this.earlier, this.later);
  }

  redo() {
    this.move(this.later, this.earlier);
  }

  /** @param {Value[]} from @param {Value[]} to */
  move(from, to) {
    const value = from.pop();
    if (value === undefined) return;
    to.push(this.present);
    this.present = value;
  }
}
