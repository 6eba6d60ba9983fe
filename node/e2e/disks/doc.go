// Package disks holds the scenarios in which a real node's disks or memory fail, fill or change.
package disks
