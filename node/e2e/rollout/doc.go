// Package rollout holds the scenarios in which nodes have different settings, or change them and change back.
package rollout
