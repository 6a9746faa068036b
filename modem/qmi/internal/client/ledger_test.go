package client

import (
	"encoding/json"
	"slices"
	"testing"

	"mbmsd/modem/qmi/internal/message"
	"mbmsd/modem/qmi/internal/qmux"
)

var nasID = message.Handle{Service: qmux.NAS, Client: 2}

func TestOnlyOurOwnTraceOutlivesAReboot(t *testing.T) {
	for mark, kept := range map[message.Switch]bool{{}: false, {On: true, Trace: message.NoTag}: false, {On: true, Trace: 77}: true} {
		stored, _ := json.Marshal(record{Port: "before", IDs: []message.Handle{nasID}, Asked: asked{qmux.WDS, 9}, Mark: mark})
		if r := inherit(stored, "before"); len(r.IDs) != 1 || r.Asked.Transaction != 9 {
			t.Errorf("mark %v, same port: %+v", mark, r)
		}
		if r := inherit(stored, "after"); (len(r.IDs) == 1) != kept || r.Asked != (asked{}) {
			t.Errorf("mark %v, new port: %+v", mark, r)
		}
	}
}

func TestOnlyTheAllocationAskedForIsRecorded(t *testing.T) {
	r := record{Asked: asked{qmux.NAS, 9}}
	r.settle(8, message.Handle{Service: qmux.NAS, Client: 1}, true)
	r.settle(9, message.Handle{Service: qmux.WDS, Client: 1}, true)
	r.settle(9, nasID, true)
	r.settle(9, message.Handle{Service: qmux.NAS, Client: 3}, true)
	if !slices.Equal(r.IDs, []message.Handle{nasID}) {
		t.Errorf("recorded %v", r.IDs)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add([]byte(`{"Port":"p","IDs":[{"Service":3,"Client":1}],"Mark":{"On":true,"Trace":5}}`))
	f.Fuzz(func(t *testing.T, stored []byte) {
		r := inherit(stored, "p")
		if text, err := json.Marshal(r); err != nil || len(text) > recordSize || r.Port != "p" {
			t.Errorf("inherited %s, %v", text, err)
		}
	})
}
