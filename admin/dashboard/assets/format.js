// @ts-check
// Numbers for people. NaN stands for a figure that does not exist, such as a ratio without requests.

const NONE = '–';

/** @param {number} n @returns {string} */
export function amount(n) {
  return Number.isNaN(n) ? NONE : n.toLocaleString('en', {notation: 'compact', maximumFractionDigits: n < 10 || n >= 1000 ? 1 : 0});
}

/** @param {number} share from 0 to 1 @returns {string} */
export function percent(share) {
  return Number.isNaN(share) ? NONE : share.toLocaleString('en', {style: 'percent', maximumFractionDigits: 1});
}

/** @param {number} n @returns {string} */
export function bytes(n) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(n, 1)) / 10), units.length - 1);
  const scaled = n / 1024 ** power;
  return `${Number(scaled.toFixed(power > 0 && scaled < 100 ? 1 : 0))} ${units[power]}`;
}

/** @param {number} seconds not negative @returns {string} its two largest units */
export function duration(seconds) {
  const parts = [[seconds / 86400, 'd'], [seconds / 3600 % 24, 'h'], [seconds / 60 % 60, 'min'], [seconds % 60, 's']]
    .map(([n, unit]) => `${Math.floor(Number(n))} ${unit}`);
  const first = parts.findIndex((part) => !part.startsWith('0 '));
  return first < 0 ? '0 s' : parts.slice(first, first + 2).join(' ');
}

/** @param {number} n @param {string} noun @returns {string} */
export function count(n, noun) {
  return `${n.toLocaleString('en')} ${noun}${n === 1 ? '' : 's'}`;
}
