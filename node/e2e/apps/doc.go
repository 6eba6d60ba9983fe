// Package apps runs real applications and their clients, directly and behind a child and a parent.
// Its tests need the build tag apps.
package apps
