// Package diagnosis has only tests. They break the real daemon on the lab's rig,
// and see that "mbmsctl doctor", "mbmsctl probe" and the trace tell of it.
package diagnosis
