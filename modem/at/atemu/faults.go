package atemu

import "time"

// Fault is a set of misbehaviours, each reported of some real modem.
type Fault uint32

// The faults, which may be combined.
const (
	StickyEcho     Fault = 1 << iota // the echo stays on despite ATE0
	URCInReply                       // URCs come between a command and its reply, and right after OK
	OutcomeFirst                     // the URCs that a command causes precede its OK
	OddCEREG                         // unquoted hex, leading zeros, stray spaces, a field between TAC and cell id
	NULs                             // a NUL precedes each line
	MissingCR                        // lines have no leading CR
	OddFinals                        // COMMAND NOT SUPPORT instead of ERROR
	NumericFinals                    // 0 and 4 instead of OK and ERROR
	Banners                          // boot and SIM banners turn up inside replies
	NoOKOnIdentity                   // +CGMI gives its text but no final result
	NeedsGap                         // a command within 20 ms of the modem's last line is ignored
	NoURCs                           // URCs go to another port, until AT+QURCCFG="urcport","usbat"
	QuietRestart                     // a restart shows no banner
	NoOutcome                        // MediaTek: an activation is accepted, and nothing follows
)

const neededGap = 20 * time.Millisecond

func (m *Modem) has(fault Fault) bool { return m.options.Faults&fault != 0 }
