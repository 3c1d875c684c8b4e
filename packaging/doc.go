// Package packaging holds what a release is made from. Its tests install the
// program as a user would, and run it from there.
package packaging
