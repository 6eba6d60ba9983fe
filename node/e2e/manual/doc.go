// Package manual holds the manual to the program: it runs the tutorials, and checks the other examples and the links.
package manual
