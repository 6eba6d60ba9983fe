// Package purge holds the scenarios of invalidation: the commands and their
// targets, the promise under races and failures, and Sync.
package purge
