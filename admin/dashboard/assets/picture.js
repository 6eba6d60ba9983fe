// @ts-check
// The cluster as a picture: children, the ring of shares, parents, origins.

import {badge, bar, byId, el, show, svg} from './dom.js';
import {amount, percent} from './format.js';
import {SMOOTHING_SECONDS} from './graphs.js';
import {nodeHealth, nodeWarnings, originHealth} from './health.js';
import {requestHitRatio} from './traffic.js';

/** @typedef {import('./api.js').Member} Member */
/** @typedef {import('./health.js').OriginUse} OriginUse */
/** @typedef {import('./health.js').Health} Health */
/** @typedef {import('./traffic.js').History} History */
/** @typedef {{x: number, y: number}} Point */

const COLOURS = 6;
const MAX_ORIGIN_CARDS = 6; // the table lists them all

/** @param {number} position among the parents @returns {string} */
const colour = (position) => `c${(position + 1) % COLOURS}`;

/** @param {Member[]} members @param {OriginUse[]} origins @param {History} history */
export function showPicture(members, origins, history) {
  const parents = members.filter((m) => m.role === 'parent');
  const originCards = origins.slice(0, MAX_ORIGIN_CARDS).map((use) => card(use.address, originHealth(use), '', el('div', 'detail', use.vhost)));
  if (origins.length > MAX_ORIGIN_CARDS) {
    originCards.push(el('li', 'muted', `and ${origins.length - MAX_ORIGIN_CARDS} more`));
  }
  fill('children', members.filter((m) => m.role !== 'parent').map((m) => nodeCard(m, '', history)), 'None: clients ask the parents.');
  fill('parents', parents.map((m, i) => nodeCard(m, colour(i), history)), 'None has joined.');
  fill('origin-cards', originCards, 'No node reports one.');
  show(byId('ring'), ring(parents));
  drawLinks();
}

/** @param {string} id @param {HTMLElement[]} cards @param {string} otherwise */
function fill(id, cards, otherwise) {
  show(byId(id), ...(cards.length > 0 ? cards : [el('li', 'muted', otherwise)]));
}

/** @param {string} name @param {Health} health @param {string} style @param {...HTMLElement} details @returns {HTMLElement} */
function card(name, health, style, ...details) {
  return el('li', `card ${health.text === 'failed' ? 'down' : style}`,
    el('div', 'row', el('b', '', name), badge(health.text, health.tone)), ...details);
}

/** @param {Member} member @param {string} style @param {History} history @returns {HTMLElement} */
function nodeCard(member, style, history) {
  const {traffic, seconds} = history.latest(member.name, SMOOTHING_SECONDS);
  const load = traffic.requests > 0 ? `${amount(traffic.requests / seconds)}/s, ${percent(requestHitRatio(traffic))} hits` : 'idle';
  const summary = el('div', 'row detail', el('span', '', member.report ? load : 'no figures'));
  const details = [summary];
  if (member.role === 'parent') {
    summary.append(el('span', 'share', `${percent(member.share)} of keys`));
    details.push(bar(member.share));
  }
  return card(member.name, nodeHealth(member), style, ...details, ...nodeWarnings(member).map((text) => el('div', 'warn', text)));
}

/** @param {Member[]} parents @returns {SVGElement} */
function ring(parents) {
  const circle = {cx: 58, cy: 58, r: 50, pathLength: 100, transform: 'rotate(-90 58 58)'};
  let start = 0;
  const arcs = parents.map((parent, i) => {
    const length = 100 * parent.share;
    start += length;
    return svg('circle', {...circle, class: colour(i), 'stroke-dasharray': `${length} ${100 - length}`, 'stroke-dashoffset': length - start});
  });
  return svg('svg', {viewBox: '0 0 116 116', 'aria-hidden': 'true'}, svg('circle', circle), ...arcs,
    svg('text', {x: 58, y: 55}, 'shares'), svg('text', {x: 58, y: 69}, 'of keys'));
}

/** Links meet at the ring and before the origins, so there is one for each card and not one for each pair. */
function drawLinks() {
  const frame = byId('picture').getBoundingClientRect();
  /** @param {Element} element @param {'left' | 'right'} side @returns {Point} */
  const edge = (element, side) => {
    const box = element.getBoundingClientRect();
    return {x: box[side] - frame.left, y: (box.top + box.bottom) / 2 - frame.top};
  };
  /** @param {string} id @param {'left' | 'right'} side @param {Point} hub @param {boolean} coloured @returns {SVGElement[]} */
  const links = (id, side, hub, coloured) => [...byId(id).querySelectorAll('.card')].map((element) => {
    const end = edge(element, side);
    const middle = (end.x + hub.x) / 2;
    const style = element.classList[1] ?? '';
    return svg('path', {class: coloured || style === 'down' ? style : '', d: `M${end.x} ${end.y}C${middle} ${end.y} ${middle} ${hub.y} ${hub.x} ${hub.y}`});
  });
  const afterParents = edge(byId('parents'), 'right');
  const junction = {x: afterParents.x + 0.65 * (edge(byId('origin-cards'), 'left').x - afterParents.x), y: afterParents.y};
  show(byId('links'),
    ...links('children', 'right', edge(byId('ring'), 'left'), false), ...links('parents', 'left', edge(byId('ring'), 'right'), true),
    ...links('parents', 'right', junction, false), ...links('origin-cards', 'left', junction, false));
}
