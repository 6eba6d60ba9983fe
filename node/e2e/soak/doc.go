// Package soak runs a cluster under mixed load and faults for a long time. Its test needs the build tag soak.
package soak
