// @ts-check
// What state each node and origin is in, in words.

/** @typedef {import('./api.js').Member} Member */
/** @typedef {import('./api.js').PassOver} PassOver */
/** @typedef {import('./dom.js').Tone} Tone */
/** @typedef {{text: string, tone: Tone}} Health */
/** @typedef {{vhost: string, address: string, standby: boolean, users: number, inactiveOn: string[]}} OriginUse */

const MAX_NAMES = 3;

/** @param {Member} member @returns {Health} */
export function nodeHealth({state, report, standby, seat, passed_over}) {
  if (state !== 'alive') {
    return {text: 'failed', tone: 'bad'};
  }
  if (!report) {
    return {text: 'no answer', tone: 'warn'};
  }
  if (report.state === 'Emergency') {
    return {text: 'emergency', tone: 'bad'};
  }
  if (report.not_ready) {
    return {text: 'not ready', tone: 'warn'};
  }
  if (passed_over.length > 0) {
    return {text: 'passed over', tone: 'warn'};
  }
  return standby && !seat ? {text: 'standby', tone: 'muted'} : {text: 'alive', tone: 'good'};
}

/** What an operator should know about a node, besides its state. @param {Member} member @returns {string[]} */
export function nodeWarnings({name, report, standby, seat, settings_differ, incompatible, passed_over}) {
  return [
    report?.not_ready ?? '',
    standby && seat && seat !== name ? `stands in for ${seat}` : '',
    settings_differ ? 'settings differ' : '',
    incompatible ? 'incompatible version' : '',
    report?.disks.some((disk) => disk.status === 'Invalid') ? 'a disk has failed' : '',
    report?.certificate_problems ? 'a certificate is missing or not renewed' : '',
    ...report?.problems ?? [],
    ...passOverWarnings(passed_over),
  ].filter(Boolean);
}

/** One for each reason, however many nodes share it. @param {PassOver[]} passOvers @returns {string[]} */
function passOverWarnings(passOvers) {
  /** @type {Map<string, string[]>} */
  const nodes = new Map();
  for (const {by, reason, vhost} of passOvers) {
    const why = vhost ? `${reason} for ${vhost}` : reason;
    nodes.set(why, [...nodes.get(why) ?? [], by]);
  }
  return [...nodes].map(([why, names]) => {
    const more = names.length > MAX_NAMES ? ` and ${names.length - MAX_NAMES} more` : '';
    return `passed over by ${names.slice(0, MAX_NAMES).join(', ')}${more}: ${why}`;
  });
}

/** Each node checks an origin's health for itself. @param {Member[]} members @returns {OriginUse[]} the worst first */
export function originUses(members) {
  /** @type {Map<string, OriginUse>} */
  const uses = new Map();
  for (const member of members) {
    for (const {vhost, address, standby, active} of member.report?.origins ?? []) {
      const key = `${vhost} ${address}`;
      const use = uses.get(key) ?? {vhost, address, standby, users: 0, inactiveOn: []};
      use.users++;
      if (!active) {
        use.inactiveOn.push(member.name);
      }
      uses.set(key, use);
    }
  }
  return [...uses.values()].sort((a, b) => b.inactiveOn.length / b.users - a.inactiveOn.length / a.users);
}

/** @param {OriginUse} use @returns {Health} */
export function originHealth({standby, users, inactiveOn}) {
  if (inactiveOn.length > 0) {
    return inactiveOn.length === users ? {text: 'failed', tone: 'bad'} : {text: 'partly out', tone: 'warn'};
  }
  return standby ? {text: 'standby', tone: 'muted'} : {text: 'active', tone: 'good'};
}

/** @param {Member[]} members @param {OriginUse[]} origins @returns {Health} */
export function clusterHealth(members, origins) {
  const tones = [
    ...members.map((m) => nodeHealth(m).tone === 'good' && nodeWarnings(m).length > 0 ? 'warn' : nodeHealth(m).tone),
    ...origins.map((use) => originHealth(use).tone),
  ].filter((tone) => tone === 'bad' || tone === 'warn');
  if (tones.length === 0) {
    return {text: 'All is well', tone: 'good'};
  }
  return {text: tones.length === 1 ? '1 problem' : `${tones.length} problems`, tone: tones.includes('bad') ? 'bad' : 'warn'};
}
