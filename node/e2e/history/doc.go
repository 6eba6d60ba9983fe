// Package history holds the seeded test of the purge promise: clients, origin changes and purges run
// against a cluster that is paused, killed, cut, reconfigured and joined, and every read is checked.
package history
