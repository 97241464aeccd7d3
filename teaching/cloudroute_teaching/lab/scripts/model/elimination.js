/**
 * Linear equations of a Markov chain that moves only between states with nearby numbers.
 *
 * The states are eliminated from the last to the first, as in the method of Grassmann, Taksar and
 * Heyman. A pivot is a sum of rates and never a difference, so rare states keep their precision.
 */

const HUGE = 1e100;

export class BandedChain {
  /** @param {number} size @param {number} reach The longest move. */
  constructor(size, reach) {
    this.size = size;
    this.reach = reach;
    this.rates = new Float64Array(size * (2 * reach + 1));
    /** The rate at which each state leaves the chain for good. */
    this.leaks = new Float64Array(size);
    this.pivots = new Float64Array(size);
  }

  /** Where `rates` has the move between two states. @param {number} from @param {number} to */
  at(from, to) {
    return (2 * from + 1) * this.reach + to;
  }

  /** The lowest state within reach. @param {number} state */
  lowest(state) {
    return Math.max(state - this.reach, 0);
  }

  /** Call this once, after the rates and the leaks are set. */
  eliminate() {
    const { rates, leaks, pivots } = this;
    for (let s = this.size - 1; s >= 0; s--) {
      const low = this.lowest(s);
      pivots[s] = leaks[s];
      for (let j = low; j < s; j++) pivots[s] += rates[this.at(s, j)];
      for (let i = low; i < s; i++) {
        const share = rates[this.at(i, s)] / pivots[s];
        if (share === 0) continue;
        leaks[i] += share * leaks[s];
        for (let j = low; j < s; j++) rates[this.at(i, j)] += share * rates[this.at(s, j)];
      }
    }
    return this;
  }

  /** The long-run share of time in each state, for a chain without leaks. */
  stationaryLaw() {
    let weights = new Float64Array(this.size);
    weights[0] = 1;
    for (let s = 1; s < this.size; s++) {
      for (let i = this.lowest(s); i < s; i++) {
        weights[s] += (weights[i] * this.rates[this.at(i, s)]) / this.pivots[s];
      }
      if (weights[s] > HUGE) weights = weights.map((weight) => weight / HUGE);
    }
    const total = weights.reduce((sum, weight) => sum + weight);
    return weights.map((weight) => weight / total);
  }

  /**
   * What is collected from each state on until the chain leaks.
   * @param {Float64Array} income Per unit of time, in each state.
   */
  totals(income) {
    const { rates, pivots } = this;
    const result = income.slice();
    for (let s = this.size - 1; s > 0; s--) {
      for (let i = this.lowest(s); i < s; i++) {
        result[i] += (rates[this.at(i, s)] / pivots[s]) * result[s];
      }
    }
    for (let s = 0; s < this.size; s++) {
      for (let j = this.lowest(s); j < s; j++) result[s] += rates[this.at(s, j)] * result[j];
      result[s] /= pivots[s];
    }
    return result;
  }
}
