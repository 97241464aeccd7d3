/** Keeps each piece of work under the settings that it was done with, for when they come back. */

/** @template Work */
export class Shelf {
  works = /** @type {Map<string, Work>} */ (new Map());

  /** @param {(work: Work) => boolean} isBegun Other work is dropped, as a slider leaves much of it. */
  constructor(isBegun) {
    this.isBegun = isBegun;
  }

  /**
   * The work that was done with these settings, or else new work.
   * @param {unknown[]} settings @param {() => Work} begin @param {boolean} isRestart
   */
  take(settings, begin, isRestart) {
    const key = JSON.stringify(settings);
    const work = (!isRestart && this.works.get(key)) || begin();
    for (const [other, each] of this.works) if (!this.isBegun(each)) this.works.delete(other);
    this.works.set(key, work);
    return work;
  }
}
