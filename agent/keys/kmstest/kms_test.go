package kmstest_test

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"mbmsd/agent/keys/internal/vectors"
	"mbmsd/agent/keys/kmstest"
)

func TestSavedKMSIsPrivateAndLoadsAgain(t *testing.T) {
	t.Parallel()
	k, dir := vectors.Must(kmstest.New("kms.example.org", kmstest.Month)), t.TempDir()
	path := filepath.Join(dir, "master.json")
	if err := k.Save(path); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(vectors.Must(kmstest.Load(path)).Certificate(), k.Certificate()) {
		t.Error("the certificate changed")
	}
	now := time.Now()
	files := vectors.Must(k.WriteFiles(dir, "sip:a@example.org", now, now))
	for _, path := range []string{path, files.KeySets} {
		if mode := vectors.Must(os.Stat(path)).Mode(); mode != 0o600 {
			t.Errorf("%s has mode %v", path, mode)
		}
	}

	_, err := kmstest.Load(files.KeySets)
	vectors.ExpectError(t, err, "not a saved test KMS")
	_, err = k.WriteFiles(dir, "sip:a@example.org", now, now.Add(-kmstest.Month))
	vectors.ExpectError(t, err, "periods")
	_, err = kmstest.New("kms.example.org", 0)
	vectors.ExpectError(t, err, "key period")
}
