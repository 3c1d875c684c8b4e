// Package daemon wires the proxy together and runs it as a process.
//
// Start gives a Proxy inside the calling process, and touches nothing global:
//
//   - each pool has a listener, and an acceptor that hands its clients to the workers;
//   - the stats and admin ports are services;
//   - Reload swaps the configuration under them.
//
// Run adds what belongs to a process of its own. A supervisor takes signals and
// changed files one at a time, and keeps the pid file and systemd informed.
//
// In an upgrade this package is both ends of a handover.Link. The old process
// drives a successor and sends it departures; the new one hears from a
// predecessor and receives arrivals.
package daemon
