package trace

import (
	"fmt"
	"strings"

	"mbmsd/agent/api"
)

// standIn takes the place of a party, since routing headers do not pass the API.
const standIn = "call-client.invalid"

// Attached records a MESSAGE that passes the API, and gives the function that
// records its response. The routing headers are made up, so that Wireshark pairs the two.
func (r *Recorder) Attached(outgoing bool, m api.Message) (answered func(api.Response)) {
	if !r.on.Load() {
		return func(api.Response) {}
	}
	routing := fmt.Sprintf("Via: SIP/2.0/UDP %s;branch=z9hG4bK%d\r\nCall-ID: attached-%[2]d\r\nCSeq: 1 MESSAGE\r\n", standIn, r.messages.Add(1))
	record := func(outgoing bool, start string, headers []api.Header, body []byte) {
		raw := fmt.Appendf(nil, "%s\r\n%s", oneLine(start), routing)
		for _, h := range headers {
			if !strings.EqualFold(h.Name, "Content-Length") && !strings.EqualFold(h.Name, "l") {
				raw = fmt.Appendf(raw, "%s: %s\r\n", oneLine(h.Name), oneLine(h.Value))
			}
		}
		r.add(Record{Kind: SIP, Outgoing: outgoing, Data: fmt.Appendf(raw, "Content-Length: %d\r\n\r\n%s", len(body), body)})
	}
	target := string(m.RequestURI)
	if target == "" {
		target = "sip:" + standIn
	}
	record(outgoing, "MESSAGE "+target+" SIP/2.0", m.Headers, m.Body)
	return func(response api.Response) {
		record(!outgoing, fmt.Sprintf("SIP/2.0 %d %s", response.Status, response.Reason), response.Headers, nil)
	}
}

func oneLine(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r", " "), "\n", " ")
}
