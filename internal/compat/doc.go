// Package compat has the tests that compare a released binary with the current one. They need
// the build tag compat, and .ci/check-promises runs them.
package compat
