// Package compression holds the scenarios in which a node compresses what it serves.
package compression
