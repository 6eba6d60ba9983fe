// @ts-check
// Polls the node and hands what it says to the parts of the page.

import {TokenNeeded, hasToken, overview, setToken} from './api.js';
import {byId, field} from './dom.js';
import {showTraffic} from './graphs.js';
import {clusterHealth, originUses} from './health.js';
import {startInspector} from './inspector.js';
import {startLiveRequests} from './live.js';
import {showPicture} from './picture.js';
import {startPurgeForm} from './purge.js';
import {showDisks, showOrigins} from './tables.js';
import {refreshTop} from './top.js';
import {History, KEPT_SECONDS} from './traffic.js';

const POLL_MS = 1000;
/** Asked for again at each poll, so that a late or missed response leaves no gap. */
const OVERLAP_SECONDS = 10;

const main = /** @type {HTMLElement} */ (document.querySelector('main'));
const history = new History();
/** @type {import('./api.js').Member[]} */
let members = [];
let heardAt = -Infinity;

/** @param {import('./health.js').Health} health */
function showHealth({text, tone}) {
  const health = byId('health');
  health.className = `badge ${tone}`;
  if (health.textContent !== text) { // each change is read aloud
    health.textContent = text;
  }
}

function render() {
  const self = members.find((m) => m.self);
  if (!self || main.hidden) {
    return;
  }
  const origins = originUses(members);
  document.title = `${self.name} · tiercache`;
  byId('identity').textContent = `seen from ${self.name}, version ${self.version}`;
  showPicture(members, origins, history);
  showTraffic(history, members);
  showDisks(members);
  showOrigins(origins);
}

function askForToken() {
  main.hidden = true;
  byId('sign-in').hidden = false;
  byId('sign-in-note').textContent = hasToken() ? 'That token was refused.' : '';
  byId('token').focus();
  showHealth({text: 'Token needed', tone: 'muted'});
}

async function poll() {
  const now = performance.now() / 1000;
  try {
    if (!document.hidden) {
      ({members} = await overview(Math.min(KEPT_SECONDS, Math.ceil(now - heardAt) + OVERLAP_SECONDS)));
      heardAt = now;
      history.absorb(members, now);
      main.hidden = false;
      main.classList.remove('stale');
      showHealth(clusterHealth(members, originUses(members)));
      render();
      refreshTop();
    }
  } catch (error) {
    if (error instanceof TokenNeeded) {
      askForToken();
      return;
    }
    main.classList.add('stale');
    showHealth({text: 'This node does not answer', tone: 'bad'});
    console.warn(error);
  }
  setTimeout(poll, POLL_MS);
}

byId('sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  setToken(field('token').value.trim());
  field('token').value = '';
  byId('sign-in').hidden = true;
  poll();
});
addEventListener('resize', render);
startInspector();
startLiveRequests();
startPurgeForm();
poll();
