// @ts-check
// The live requests. The nodes are listened to only while the button is on.

import {tail} from './api.js';
import {badge, byId, el, failure, field, table, whole} from './dom.js';
import {bytes} from './format.js';

/** @typedef {import('./api.js').TailLine} TailLine */

const KEPT_ROWS = 100;
const RENDER_MS = 250;

/** @type {?AbortController} */
let following = null;
/** @type {TailLine[]} the latest first */
let latest = [];
let lost = 0;
/** @type {Map<string, string>} by node, for those that are not followed */
let troubles = new Map();
let renderDue = false;

export function startLiveRequests() {
  byId('live').addEventListener('submit', (event) => {
    event.preventDefault();
    if (following) {
      following.abort();
    } else {
      follow();
    }
  });
}

async function follow() {
  const controller = following = new AbortController();
  const filter = new URLSearchParams({verbose: '1'});
  for (const name of ['url', 'status', 'result']) {
    const value = field(`live-${name}`).value.trim();
    if (value !== '') {
      filter.set(name, value);
    }
  }
  [latest, lost, troubles] = [[], 0, new Map()];
  byId('live-toggle').textContent = 'Stop';
  byId('live-failure').replaceChildren();
  try {
    await tail(filter, controller.signal, take);
  } catch (error) {
    if (!controller.signal.aborted) {
      byId('live-failure').replaceChildren(failure(error));
    }
  }
  following = null;
  byId('live-toggle').textContent = 'Follow';
  render();
}

/** @param {TailLine} line */
function take(line) {
  if (line.notice === undefined) {
    latest = [line, ...latest.slice(0, KEPT_ROWS - 1)];
  } else if (line.lost) {
    lost += line.lost;
  } else if (line.notice === 'following') {
    troubles.delete(line.node);
  } else {
    troubles.set(line.node, line.notice);
  }
  if (!renderDue) {
    renderDue = true;
    setTimeout(render, RENDER_MS);
  }
}

/** @type {WeakMap<TailLine, import('./dom.js').Content[]>} kept, so that a row that is open stays so */
const cells = new WeakMap();

function render() {
  renderDue = false;
  const notes = [following ? 'Following every node.' : 'Stopped.', ...[...troubles].map(([node, notice]) => `${node}: ${notice}.`)];
  byId('live-note').textContent = [...notes, lost > 0 ? `${lost} requests came too fast to be shown.` : ''].join(' ');
  const rows = latest.map((line) => cells.get(line) ?? cells.set(line, cellsOf(line)).get(line) ?? []);
  byId('live-requests').replaceChildren(rows.length > 0 ? table(['Time', 'Node', 'Status', 'Result', 'Request', 'Size'], rows) : '');
}

/** @param {TailLine} line @returns {import('./dom.js').Content[]} */
function cellsOf(line) {
  const details = [
    `id ${line.id}, from ${line.client}, ${line.ms} ms`,
    ...(line.steps ?? []).map(({step, decision}) => `${step}: ${decision}`),
    ...(line.request_fields ?? []).map((text) => `> ${text}`),
    ...(line.response_fields ?? []).map((text) => `< ${text}`),
  ];
  const tone = line.result.endsWith('HIT') ? 'good' : line.result.endsWith('MISS') ? 'warn' : 'bad';
  return [
    whole(new Date(line.time).toLocaleTimeString('en-GB')),
    whole(line.node),
    el('span', line.status >= 500 ? 'bad' : '', String(line.status)),
    el('span', '', badge(line.result, tone), ' ', el('span', 'muted whole', line.detail ?? '')),
    el('details', '', el('summary', '', el('code', '', `${line.method} ${line.host}${line.url}`)), ...details.map((text) => el('code', 'path', text))),
    whole(bytes(line.bytes)),
  ];
}
