// Package sim tests the core in a simulated world: servers, a modem, a relay, a
// disk and a SIP network that fail in every way their contracts allow. It has
// only tests; docs/simulation.md describes the model and its invariants.
package sim
