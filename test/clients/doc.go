// Package clients runs real client libraries and frameworks, on their default
// settings, through a pool of three shards. Its tests need the build tag
// "clients" and the libraries that `make test-clients` installs.
//
// A driver is a script in testdata. It takes the pool's port on 127.0.0.1 and,
// if there is one, the password. It prints its library's version, and fails at
// the first wrong answer.
package clients
