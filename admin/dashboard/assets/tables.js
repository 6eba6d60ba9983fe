// @ts-check
// The tables of disks and origins.

import {badge, bar, byId, el, show, table, whole} from './dom.js';
import {bytes} from './format.js';
import {originHealth} from './health.js';

/** @param {import('./api.js').Member[]} members */
export function showDisks(members) {
  const rows = members.flatMap(({name, report}) => (report?.disks ?? []).map((disk) => [
    el('div', '', name, el('code', 'path muted', disk.path)),
    el('div', 'usage', whole(bytes(disk.used)), ' ', el('span', 'muted whole', `of ${bytes(disk.size)}`), bar(disk.used / disk.size)),
    badge(disk.status, disk.status === 'Normal' ? 'good' : disk.status === 'Invalid' ? 'bad' : 'muted'),
  ]));
  show(byId('disks'), rows.length > 0 ? table(['Node and path', 'Used', 'State'], rows) : el('p', 'muted', 'No node reports a disk.'));
}

/** @param {import('./health.js').OriginUse[]} origins */
export function showOrigins(origins) {
  const rows = origins.map((use) => {
    const {text, tone} = originHealth(use);
    const reach = el('div', '', whole(`${use.users - use.inactiveOn.length} of ${use.users}`));
    if (tone === 'warn') {
      reach.append(el('div', 'muted', `not ${use.inactiveOn.join(', ')}`));
    }
    return [use.vhost, el('code', '', use.address), reach, badge(text, tone)];
  });
  show(byId('origins'), rows.length > 0 ? table(['Vhost', 'Address', 'Nodes', 'State'], rows) : el('p', 'muted', 'No node reports an origin.'));
}
