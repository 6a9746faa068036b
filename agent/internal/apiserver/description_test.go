package apiserver_test

import (
	"encoding"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/varlink/go/varlink"
	"github.com/varlink/go/varlink/idl"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
	"mbmsd/modem"
)

// introspect reads the description as any client would, with the varlink project's client and parser.
func introspect(t *testing.T, d *apitest.Daemon) *idl.IDL {
	conn, err := varlink.NewConnection(t.Context(), "unix:"+d.Socket)
	must(t, err)
	defer conn.Close()
	var version string
	var interfaces []string
	must(t, conn.GetInfo(t.Context(), nil, nil, &version, nil, &interfaces))
	if version != "1.2.3" || !slices.Contains(interfaces, api.Interface) {
		t.Errorf("GetInfo gave %s and %s", version, interfaces)
	}
	text, err := conn.GetInterfaceDescription(t.Context(), api.Interface)
	must(t, err)
	description, err := idl.New(text)
	must(t, err)
	return description
}

func describedType(t *idl.Type) string {
	switch t.Kind {
	case idl.TypeAlias:
		return t.Alias
	case idl.TypeStruct:
		var fields []string
		for _, f := range t.Fields {
			fields = append(fields, f.Name+": "+describedType(f.Type))
		}
		return "(" + strings.Join(fields, ", ") + ")"
	case idl.TypeArray, idl.TypeMap, idl.TypeMaybe:
		return map[idl.TypeKind]string{idl.TypeArray: "[]", idl.TypeMap: "[string]", idl.TypeMaybe: "?"}[t.Kind] + describedType(t.ElementType)
	}
	return map[idl.TypeKind]string{idl.TypeBool: "bool", idl.TypeInt: "int", idl.TypeFloat: "float", idl.TypeString: "string"}[t.Kind]
}

// goTypes gathers Go's structs, in the notation of describedType.
type goTypes map[string]string

func (g goTypes) of(t reflect.Type) string {
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.Pointer:
		return g.of(t.Elem())
	case t.Kind() == reflect.String || t == reflect.TypeFor[[]byte]() || t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return "string"
	case zero.CanInt() || zero.CanUint():
		return "int"
	case zero.CanFloat():
		return "float"
	case t.Kind() == reflect.Slice:
		return "[]" + g.of(t.Elem())
	case t.Kind() == reflect.Map:
		return "[string]" + g.of(t.Elem())
	case t.Kind() == reflect.Struct:
		var fields []string
		for f := range t.Fields() {
			name, omitted := strings.CutSuffix(f.Tag.Get("json"), ",omitempty")
			mark := ""
			if omitted || f.Type.Kind() == reflect.Pointer || t.Name()+"."+f.Name == "ModemStatus.ServiceAreas" {
				mark = "?"
			}
			fields = append(fields, name+": "+mark+g.of(f.Type))
		}
		g[t.Name()] = "(" + strings.Join(fields, ", ") + ")"
	}
	return t.Name()
}

func TestDescriptionEqualsTheGoTypes(t *testing.T) {
	t.Parallel()
	description := introspect(t, apitest.Start(t, apiserver.Options{Version: "1.2.3"}))
	inGo, described := goTypes{}, goTypes{}
	for _, root := range []any{api.Status{}, api.Session{}, api.Event{}, api.Report{}, api.Response{}} {
		inGo.of(reflect.TypeOf(root))
	}
	for _, alias := range description.Aliases {
		described[alias.Name] = describedType(alias.Type)
	}
	var methods []string
	for _, m := range description.Methods {
		if methods = append(methods, m.Name); m.Name == "Attach" {
			described["Report"] = describedType(m.Out)
		}
	}
	for _, name := range slices.AppendSeq(slices.Collect(maps.Keys(inGo)), maps.Keys(described)) {
		if inGo[name] != described[name] {
			t.Errorf("%s differs:\nGo      %s\nvarlink %s", name, inGo[name], described[name])
		}
	}
	if served := apiserver.Methods(); !sameSet(methods, served) {
		t.Errorf("described %s, served %s", methods, served)
	}
	var kinds []api.ErrorKind
	for _, e := range description.Errors {
		if kinds = append(kinds, api.ErrorKind(description.Name+"."+e.Name)); describedType(e.Type) != "(reason: string)" {
			t.Errorf("%s has %s", e.Name, describedType(e.Type))
		}
	}
	if !sameSet(kinds, []api.ErrorKind{api.ErrInvalid, api.ErrPermissionDenied, api.ErrSessionExists, api.ErrNoSuchSession, api.ErrUnknownBearer,
		api.ErrNotAttachedMode, api.ErrAlreadyAttached, api.ErrNoSuchReport, api.ErrLimit, api.ErrFailed}) {
		t.Errorf("described errors are %q", kinds)
	}
}

func sameSet[T ~string](a, b []T) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

// Each described parameter is sent well typed, then ill typed, then left out.
func TestDescribedParametersAreTheServedOnes(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, apiserver.Options{Version: "1.2.3", AttachedMode: true})
	samples := map[string]string{"int": "1", "string": `"AAAA"`, "[]string": `["x"]`, "Session": "{}", "Message": "{}"}
	for _, m := range introspect(t, d).Methods {
		refused := func(changed, value string) any {
			var members []string
			for _, f := range m.In.Fields {
				sample := samples[strings.TrimPrefix(describedType(f.Type), "?")]
				if f.Name == changed {
					sample = value
				}
				members = append(members, fmt.Sprintf("%q:%s", f.Name, sample))
			}
			return connect(t, d.Socket).call(m.Name, "{"+strings.Join(members, ",")+"}").Parameters["parameter"]
		}
		if got := refused("", ""); got != nil {
			t.Errorf("%s refuses %s as described", m.Name, got)
		}
		for _, f := range m.In.Fields {
			if refused(f.Name, "true") != f.Name {
				t.Errorf("%s takes a bool for %s", m.Name, f.Name)
			}
			if optional := refused(f.Name, "null") == nil; optional != (f.Type.Kind == idl.TypeMaybe) {
				t.Errorf("%s: is %s optional? The server says %t", m.Name, f.Name, optional)
			}
		}
	}
}

func TestRequiredFieldsAreNeverNull(t *testing.T) {
	t.Parallel()
	d := apitest.Start(t, attachedMode)
	d.SetStatus(api.Status{Modem: api.ModemStatus{ServiceAreas: []modem.SAI{}}, Bearers: []api.BearerStatus{{}},
		Location: &api.LocationStatus{}, Tap: &api.TapStatus{}, Keys: &api.KeyStatus{}})
	w := connect(t, d.Socket)
	replies := []wireReply{w.call("GetStatus", "{}"), w.call("Receive", `{"message":{}}`), w.call("Attach", "{}")}
	go d.Send(t.Context(), api.Message{}) //nolint:errcheck // only the report matters
	for _, reply := range append(replies, w.read()) {
		if text := fmt.Sprint(reply.Parameters); reply.Error != "" || reply.Parameters == nil || strings.Contains(text, "<nil>") {
			t.Errorf("got %v", reply)
		}
	}
}
