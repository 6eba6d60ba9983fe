// Package commands holds the scenarios for the command line and the files in deploy.
package commands
