// Package e2e holds scenarios against whole nodes, driven through their ports and signals. Package rig runs them.
package e2e
