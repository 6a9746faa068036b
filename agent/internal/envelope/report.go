package envelope

import (
	"bytes"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/info"
	"mbmsd/agent/mcptt/location"
	"mbmsd/agent/mcptt/multipart"
	"mbmsd/agent/mcptt/usage"
)

// The media feature tags of an MCPTT client (TS 24.379 7.2.1).
const (
	MCPTTTag   = "+g.3gpp.mcptt"
	ServiceTag = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
)

// UsageReport wraps a listening or suspension status for a server (14.3.3.2).
func UsageReport(u User, server mcptt.URI, usageXML []byte) api.Message {
	return report(u, server, multipart.Part{Type: usage.ContentType, Body: usageXML}, ServiceTag)
}

// LocationReport wraps a location report for a server (clause 13).
func LocationReport(u User, server mcptt.URI, locationXML []byte) api.Message {
	return report(u, server, multipart.Part{Type: location.ContentType, Body: locationXML}, MCPTTTag, ServiceTag)
}

func report(u User, server mcptt.URI, part multipart.Part, tags ...string) api.Message {
	m := api.Message{RequestURI: server}
	for _, tag := range tags {
		m.Headers = append(m.Headers, api.Header{Name: "Accept-Contact", Value: "*;" + tag + ";require;explicit"})
	}
	if u.PublicID != "" {
		m.Headers = append(m.Headers, api.Header{Name: "P-Preferred-Identity", Value: "<" + string(u.PublicID) + ">"})
	}
	contentType, body := multipart.Marshal(part, multipart.Part{Type: info.ContentType, Body: info.Info{RequestURI: u.MCPTTID}.Marshal(u.Cipher)})
	m.Headers = append(m.Headers, api.Header{Name: "P-Preferred-Service", Value: mcptt.Service}, api.Header{Name: "Content-Type", Value: contentType})
	m.Body = body
	return m
}

// Urgent reports whether m, made by UsageReport, tells of a suspension. Such a
// report races the end of an MCCH modification period.
func Urgent(m api.Message) bool { return bytes.Contains(m.Body, []byte("<mbms-suspension-status>")) }
