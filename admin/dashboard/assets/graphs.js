// @ts-check
// The headline figures and the three graphs.

import {byId, el, show, svg} from './dom.js';
import {amount, bytes, percent} from './format.js';
import {byteHitRatio, requestHitRatio} from './traffic.js';

/** @typedef {import('./traffic.js').History} History */
/** @typedef {import('./traffic.js').Period} Period */
/** @typedef {import('./api.js').Member} Member */
/** @typedef {{name: string, style: string, value: (period: Period) => number}} Line */

const SPAN_SECONDS = 120;
export const SMOOTHING_SECONDS = 10;
const HEIGHT = 150;
const MARGIN = {left: 40, right: 4, top: 8, bottom: 20};

/** @param {History} history @param {Member[]} members */
export function showTraffic(history, members) {
  const periods = Array.from({length: SPAN_SECONDS + 1}, (_, ago) => history.period(ago, SMOOTHING_SECONDS));
  const tiers = /** @type {{tier: 'children' | 'parents', name: string, style: string}[]} */ ([
    {tier: 'children', name: 'Children', style: 'c0'}, {tier: 'parents', name: 'Parents', style: 'c1'},
  ]).slice(members.some((m) => m.role === 'child') ? 0 : 1);

  showTiles(periods[0], members, tiers[0].tier);
  draw('requests', periods, amount, [
    ...tiers.map(({tier, name, style}) => /** @type {Line} */ ({name, style, value: (p) => p[tier].requests / p.seconds})),
    {name: 'Origins', style: 'c2', value: (p) => p.fromOrigins('requests') / p.seconds},
  ]);
  draw('ratios', periods, percent, tiers.flatMap(({tier, name, style}) => /** @type {Line[]} */ ([
    {name: `${name}, requests`, style, value: (p) => requestHitRatio(p[tier])},
    {name: 'bytes', style: `${style} dashed`, value: (p) => byteHitRatio(p[tier])},
  ])));
  draw('offload', periods, percent, [
    {name: 'Requests', style: 'c3', value: (p) => p.offload('requests')},
    {name: 'Bytes', style: 'c3 dashed', value: (p) => p.offload('bytes')},
  ]);
}

/** @param {Period} now @param {Member[]} members @param {'children' | 'parents'} front the tier that faces clients */
function showTiles(now, members, front) {
  /** @param {string} name @param {string} figure @param {string} note */
  const tile = (name, figure, note) => el('div', 'panel', el('dt', '', name), el('dd', 'figure', figure), el('dd', 'muted', note));
  /** @param {number} share */
  const byBytes = (share) => Number.isNaN(share) ? 'nothing sent lately' : `${percent(share)} by bytes`;
  const alive = members.filter((m) => m.state === 'alive');
  const parents = alive.filter((m) => m.role === 'parent').length;
  const children = alive.length - parents;
  show(byId('tiles'),
    tile('Client requests', `${amount(now.toClients('requests') / now.seconds)}/s`, `${bytes(now.toClients('bytes') / (now.seconds || 1))}/s sent`),
    tile(`Hit ratio of ${front}`, percent(requestHitRatio(now[front])), byBytes(byteHitRatio(now[front]))),
    tile('Origin offload', percent(now.offload('requests')), byBytes(now.offload('bytes'))),
    tile('Nodes alive', `${alive.length} of ${members.length}`,
      `${children} ${children === 1 ? 'child' : 'children'}, ${parents} ${parents === 1 ? 'parent' : 'parents'}`));
}

/** The next round number that halves well. @param {number} n @returns {number} */
function roundUp(n) {
  const decade = 10 ** Math.floor(Math.log10(n));
  return decade * ([1, 2, 4, 6, 8].find((step) => step * decade >= n) ?? 10);
}

/** @param {string} id @param {Period[]} periods the newest first @param {(n: number) => string} format @param {Line[]} lines */
function draw(id, periods, format, lines) {
  const box = byId(id);
  const values = lines.map((line) => periods.map(line.value));
  const top = roundUp(Math.max(1, ...values.flat().filter(Number.isFinite)));
  const right = box.clientWidth - MARGIN.right;
  /** @param {number} ago */
  const x = (ago) => (right - (right - MARGIN.left) * ago / SPAN_SECONDS).toFixed(1);
  /** A negative byte ratio runs along the floor; the legend has its value. @param {number} n */
  const y = (n) => (MARGIN.top + (HEIGHT - MARGIN.top - MARGIN.bottom) * (1 - Math.max(n, 0) / top)).toFixed(1);

  const grid = [0, top / 2, top].flatMap((n) => [
    svg('line', {x1: MARGIN.left, x2: right, y1: y(n), y2: y(n)}),
    svg('text', {x: MARGIN.left - 6, y: y(n), dy: 4, 'text-anchor': 'end'}, format(n)),
  ]);
  const times = [['2 min ago', 'start'], ['1 min', 'middle'], ['now', 'end']]
    .map(([text, anchor], i) => svg('text', {x: x(SPAN_SECONDS * (1 - i / 2)), y: HEIGHT - 4, 'text-anchor': anchor}, text));
  const paths = lines.map((line, i) => svg('path', {
    class: line.style,
    d: values[i].map((n, ago) => Number.isFinite(n) ? `${Number.isFinite(values[i][ago - 1]) ? 'L' : 'M'}${x(ago)} ${y(n)}` : '').join(''),
  }));
  show(box,
    svg('svg', {'aria-hidden': 'true'}, ...grid, ...times, ...paths),
    el('ul', 'legend', ...lines.map((line, i) => el('li', line.style, `${line.name} `, el('b', '', format(values[i][0]))))));
}
