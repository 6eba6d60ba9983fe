// Package conformance runs the public HTTP caching test suite, the npm package
// http-cache-tests, against one node and against a child with its parent.
package conformance
