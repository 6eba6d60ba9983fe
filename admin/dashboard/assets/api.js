// @ts-check
// Calls to the management API, and the shapes of its replies.

/**
 * @typedef {{requests: number, hits: number, client_bytes: number, upstream_requests: number,
 *   upstream_bytes: number, origin_requests: number, origin_bytes: number}} Traffic
 * @typedef {{path: string, status: string, size: number, used: number}} Disk
 * @typedef {{vhost: string, address: string, standby: boolean, active: boolean}} Origin
 * @typedef {{state: string, not_ready: string, second: number, traffic: Traffic[], disks: Disk[], origins: Origin[],
 *   certificate_problems?: string[], problems?: string[]}} Report
 * @typedef {{by: string, reason: string, vhost: string}} PassOver
 * @typedef {{name: string, role: string, state: string, share: number, self: boolean, standby: boolean, seat: string,
 *   version: string, settings_differ: boolean, incompatible: boolean, passed_over: PassOver[], report: ?Report}} Member
 * @typedef {{members: Member[]}} Overview
 * @typedef {{Size: number, ResponseCode: number, Purge: string, Compression: string, 'TTL-Left': string}} Variant
 * @typedef {{Reason: string, SecondsAgo: number, Cause: string, Advice: string}} NotStored
 * @typedef {{Name: string, Role: string, Reachable: boolean, Variants: Variant[], NotStored?: NotStored}} NodeCopies
 * @typedef {{URL: string, Key: string, Vhost: string, Owner: string, Nodes: NodeCopies[]}} Inspection
 * @typedef {{Name: string, Role: string, Acked: boolean, Count: number, Size: number}} Acknowledgement
 * @typedef {{Count: number, Size: number, Time: number, Incomplete?: boolean, Nodes: Acknowledgement[]}} PurgeReport
 * @typedef {{reason?: string, url: string, count: number}} Ranked
 * @typedef {{requests: Ranked[], misses: Ranked[], bytes: Ranked[], not_stored: Ranked[]}} Top
 * @typedef {{node: string, notice?: string, lost?: number, time: string, id: string, client: string, host: string, method: string,
 *   url: string, status: number, bytes: number, ms: number, result: string, detail?: string,
 *   steps?: {step: string, decision: string}[], request_fields?: string[], response_fields?: string[]}} TailLine
 */

const TOKEN_KEY = 'tiercache-token';
const POLL_TIMEOUT_MS = 8000;
const COMMAND_TIMEOUT_MS = 120000;

/** The node wants a token, or another one. */
export class TokenNeeded extends Error {}

/** Keeps the token for as long as the tab lives. @param {string} token */
export function setToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

/** @returns {boolean} */
export function hasToken() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/**
 * Parameters go in a POST's body, so that no URL or log holds them.
 * @param {string} route @param {string} body @param {AbortSignal} signal
 * @returns {Promise<Response>}
 */
async function post(route, body, signal) {
  const headers = new Headers({'Content-Type': 'application/x-www-form-urlencoded'});
  const token = sessionStorage.getItem(TOKEN_KEY);
  if (token !== null) {
    // A header holds bytes, and the node compares those of UTF-8.
    headers.set('Authorization', `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`);
  }
  const response = await fetch(route, {method: 'POST', headers, body, signal});
  if (response.status === 401) {
    throw new TokenNeeded('the token was refused');
  }
  return response;
}

/**
 * @template T
 * @param {string} route
 * @param {string} name
 * @param {string} value
 * @param {number} timeout in milliseconds
 * @returns {Promise<T>}
 */
async function call(route, name, value, timeout) {
  const response = await post(route, `${name}=${encodeURIComponent(value)}`, AbortSignal.timeout(timeout));
  const text = await response.text();
  if (text === '') { // purge.no_target_status may be a status without a body
    throw new Error(`the node answered ${response.status} with no report`);
  }
  const reply = JSON.parse(text);
  if (reply.status === 'Fail') {
    throw new Error(reply.reason);
  }
  return reply.result ?? reply;
}

/** @param {number} seconds of traffic wanted @returns {Promise<Overview>} */
export function overview(seconds) {
  return call('monitoring/overview', 'seconds', String(seconds), POLL_TIMEOUT_MS);
}

/** @param {string} url @returns {Promise<Inspection>} */
export function inspect(url) {
  return call('monitoring/inspect', 'url', url, POLL_TIMEOUT_MS);
}

/** @param {string} command @param {string} kind url or tag @param {string} target @returns {Promise<PurgeReport>} */
export function invalidate(command, kind, target) {
  return call(`command/${command}`, kind, target, COMMAND_TIMEOUT_MS);
}

/** @param {number} limit of each list @returns {Promise<Top>} */
export function top(limit) {
  return call('monitoring/top', 'limit', String(limit), POLL_TIMEOUT_MS);
}

/**
 * Passes on the cluster's requests. It ends only in an error, such as that of the signal.
 * @param {URLSearchParams} filter @param {AbortSignal} signal @param {(line: TailLine) => void} take
 * @returns {Promise<never>}
 */
export async function tail(filter, signal, take) {
  const response = await post('monitoring/tail', filter.toString(), signal);
  if (!response.ok || !response.body) {
    throw new Error((await response.json()).reason);
  }
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let unfinished = ''; ;) {
    const {value, done} = await reader.read();
    if (done) {
      throw new Error('the node has stopped');
    }
    const lines = (unfinished + value).split('\n');
    unfinished = lines.pop() ?? '';
    lines.filter((line) => line !== '').forEach((line) => take(JSON.parse(line)));
  }
}
