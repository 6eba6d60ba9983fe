// Package parents holds the scenarios in which a child chooses among live parents: some limp, or any will do.
package parents
