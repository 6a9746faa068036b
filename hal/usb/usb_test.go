package usb_test

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"mbmsd/hal/usb"
	"mbmsd/hal/usb/usbtest"
)

func TestScan(t *testing.T) {
	root := t.TempDir()
	if got, err := usb.Scan(root); got != nil || err != nil {
		t.Errorf("without a USB bus: got %v, %v", got, err)
	}
	vendor := usb.Class{Class: 0xff, Subclass: 1, Protocol: 0x12}
	want := []usb.Device{
		{Socket: "1-1", ID: usb.ID{Vendor: 0x1199, Product: 0x9071}, Serial: "LQ1", Interfaces: []usb.Interface{
			{Number: 3, Class: vendor, Driver: "qcserial", Node: "ttyUSB2"},
			{Number: 8, Class: vendor, Driver: "qmi_wwan", Node: "cdc-wdm0", Link: "wwan0"},
			{Number: 10, Class: vendor},
		}},
		{Socket: "1-1.4", ID: usb.ID{Vendor: 0x2cb7, Product: 7}, Interfaces: []usb.Interface{{Number: 2, Driver: "cdc_acm", Node: "ttyACM0"}}},
	}
	for _, d := range want {
		usbtest.Plug(t, root, d)
	}
	if err := os.Symlink("unplugged meanwhile", filepath.Join(root, "bus/usb/devices/1-2")); err != nil {
		t.Fatal(err)
	}
	if got, err := usb.Scan(root); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func FuzzText(f *testing.F) {
	for _, seed := range []string{"2c7c:0125", "2C7C:125", "ff/01/02", "ff/01", "+c7c:0125", "1:2:3", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var id usb.ID
		if id.UnmarshalText([]byte(text)) == nil && id.String() != strings.ToLower(text) {
			t.Errorf("%q read as id %v", text, id)
		}
		var class usb.Class
		if class.UnmarshalText([]byte(text)) == nil && class.String() != strings.ToLower(text) {
			t.Errorf("%q read as class %v", text, class)
		}
	})
}
