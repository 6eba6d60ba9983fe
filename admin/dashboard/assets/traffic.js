// @ts-check
// The recent traffic of every node. It is kept here, so that a node that fails does not take its past out of the graphs.

/** @typedef {import('./api.js').Traffic} Traffic */
/** @typedef {import('./api.js').Member} Member */
/** @typedef {{role: string, newest: number, heardAt: number, seconds: Map<number, Traffic>}} Past */

export const KEPT_SECONDS = 135;

/** @returns {Traffic} */
function nothing() {
  return {requests: 0, hits: 0, client_bytes: 0, upstream_requests: 0, upstream_bytes: 0, origin_requests: 0, origin_bytes: 0};
}
const FIGURES = /** @type {(keyof Traffic)[]} */ (Object.keys(nothing()));

/** @param {Traffic} sum @param {Traffic} more */
function addTo(sum, more) {
  for (const figure of FIGURES) {
    sum[figure] += more[figure];
  }
}

/** The traffic of a few seconds, by tier. */
export class Period {
  children = nothing();
  parents = nothing();
  /** How many seconds some node has figures for. */
  seconds = 0;

  /** @param {Period} other */
  add(other) {
    addTo(this.children, other.children);
    addTo(this.parents, other.parents);
    this.seconds += other.seconds;
  }

  /** @param {'requests' | 'bytes'} unit @returns {number} */
  fromOrigins(unit) {
    return this.children[`origin_${unit}`] + this.parents[`origin_${unit}`];
  }

  /** What clients got: the tiers' output, less what went from node to node. @param {'requests' | 'bytes'} unit @returns {number} */
  toClients(unit) {
    const sent = unit === 'requests' ? 'requests' : 'client_bytes';
    const betweenNodes = this.children[`upstream_${unit}`] + this.parents[`upstream_${unit}`] - this.fromOrigins(unit);
    return this.children[sent] + Math.max(0, this.parents[sent] - betweenNodes);
  }

  /** @param {'requests' | 'bytes'} unit @returns {number} */
  offload(unit) {
    return saved(this.fromOrigins(unit), this.toClients(unit));
  }
}

/** @param {number} fetched @param {number} sent @returns {number} */
function saved(fetched, sent) {
  return sent > 0 ? 1 - fetched / sent : NaN;
}

/** @param {Traffic} traffic @returns {number} */
export function requestHitRatio(traffic) {
  return traffic.hits / traffic.requests;
}

/** @param {Traffic} traffic @returns {number} */
export function byteHitRatio(traffic) {
  return saved(traffic.upstream_bytes, traffic.client_bytes);
}

export class History {
  /** @type {Map<string, Past>} */
  #nodes = new Map();
  /** @type {Period[]} each second, the newest first */
  #seconds = [];

  /** @param {Member[]} members @param {number} now in seconds, on any steady clock */
  absorb(members, now) {
    for (const {name, role, report} of members) {
      if (!report) {
        continue;
      }
      // Nodes number their seconds from their own start, so their clocks need not agree.
      const known = this.#nodes.get(name);
      const seconds = known && known.newest <= report.second ? known.seconds : new Map();
      report.traffic.forEach((traffic, i) => seconds.set(report.second - report.traffic.length + 1 + i, traffic));
      this.#nodes.set(name, {role, newest: report.second, heardAt: now, seconds});
    }
    this.#seconds = Array.from({length: KEPT_SECONDS}, () => new Period());
    for (const [name, past] of this.#nodes) {
      for (const [second, traffic] of past.seconds) {
        const period = this.#seconds[past.newest - second + Math.round(now - past.heardAt)];
        if (period) {
          addTo(past.role === 'child' ? period.children : period.parents, traffic);
          period.seconds = 1;
        } else {
          past.seconds.delete(second);
        }
      }
      if (past.seconds.size === 0) {
        this.#nodes.delete(name);
      }
    }
  }

  /** The whole cluster's traffic. @param {number} ago the period's end @param {number} length @returns {Period} */
  period(ago, length) {
    const sum = new Period();
    this.#seconds.slice(ago, ago + length).forEach((second) => sum.add(second));
    return sum;
  }

  /** One node's latest traffic. @param {string} name @param {number} length @returns {{traffic: Traffic, seconds: number}} */
  latest(name, length) {
    const past = this.#nodes.get(name);
    const sum = {traffic: nothing(), seconds: 0};
    for (const [second, traffic] of past?.seconds ?? []) {
      if (past && second > past.newest - length) {
        addTo(sum.traffic, traffic);
        sum.seconds++;
      }
    }
    return sum;
  }
}
