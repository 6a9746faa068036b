// Package e2e holds only tests. They run the real mbmsd process on the lab's
// rig, and judge it by what its server, modem, call client and operator see.
package e2e
