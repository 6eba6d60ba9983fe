// Package upgrade holds the scenarios that run the last release beside this
// code: on one node's files, one after the other, and together in one cluster.
package upgrade
