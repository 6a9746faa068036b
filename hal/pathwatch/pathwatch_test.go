package pathwatch

import (
	"errors"
	"os"
	"testing"
	"time"
)

func touch(name string) error { return os.WriteFile(name, nil, 0o600) }

func TestOnce(t *testing.T) {
	nothing := func() error { return nil }
	for name, c := range map[string]struct {
		pattern        string
		before, change func() error
	}{
		"new file":       {"modem", nothing, func() error { return touch("modem") }},
		"wildcard":       {"ttyUSB*", nothing, func() error { return touch("ttyUSB12") }},
		"odd name":       {"modem[", nothing, func() error { return touch("modem[") }},
		"missing folder": {"serial/by-id/modem", nothing, func() error { return os.Mkdir("serial", 0o700) }},
		"renamed":        {"modem", func() error { return touch("new") }, func() error { return os.Rename("new", "modem") }},
		"permissions":    {"modem", func() error { return touch("modem") }, func() error { return os.Chmod("modem", 0o660) }},
		"dangling link": {
			"by-id/modem",
			func() error { return errors.Join(os.Mkdir("by-id", 0o700), os.Symlink("../tty", "by-id/modem")) },
			func() error { return touch("tty") },
		},
		"link loop":      {"modem", func() error { return os.Symlink("modem", "modem") }, func() error { return errors.Join(os.Remove("modem"), touch("modem")) }},
		"folder removed": {"by-id/modem", func() error { return os.Mkdir("by-id", 0o700) }, func() error { return os.Remove("by-id") }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			if err := c.before(); err != nil {
				t.Fatal(err)
			}
			changed, stop, err := Once([]string{"other", c.pattern})
			if err != nil {
				t.Fatal(err)
			}
			defer stop()
			if err := touch("unrelated"); err != nil {
				t.Fatal(err)
			}
			select {
			case <-changed:
				t.Fatal("woken by an unrelated file")
			case <-time.After(20 * time.Millisecond):
			}
			if err := c.change(); err != nil {
				t.Fatal(err)
			}
			select {
			case <-changed:
			case <-time.After(30 * time.Second):
				t.Fatal("not woken")
			}
		})
	}
}

func TestFileInPlaceOfAFolderIsAnError(t *testing.T) {
	if _, _, err := Once([]string{"/dev/null/modem"}); err == nil {
		t.Error("no error")
	}
}
