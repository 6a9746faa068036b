package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"mbmsd/agent/keys/kmstest"
	"mbmsd/board/lab/internal/pf"
	"mbmsd/board/lab/internal/script"
)

// kmsFile holds the master secrets.
const kmsFile = "kms.json"

func kmsCommand(flags *flag.FlagSet) func(context.Context) error {
	dir := parsed(flags, "dir", ".", "`FOLDER` for the files; a "+kmsFile+" there is used again", filepath.Abs)
	user := uriFlag(flags, "user", pf.DefaultUser, "the MCPTT ID to issue keys for, a `URI`")
	days := parsed(flags, "days", "60", "cover at least `N` days from now", script.Number(1, 366))
	return func(context.Context) error {
		master := filepath.Join(*dir, kmsFile)
		kms, err := kmstest.Load(master)
		if errors.Is(err, fs.ErrNotExist) {
			kms, err = newKMS(master)
		}
		if err != nil {
			return err
		}
		files, err := kms.WriteFiles(*dir, *user, time.Now(), time.Now().AddDate(0, 0, *days))
		if err != nil {
			return err
		}
		fmt.Printf("# Test keys for %s. Run the server as: mbmslab server --kms %s\n[security]\nkms_certificate = %q\nkey_sets = %q\nsigners = [%q]\n",
			*user, master, files.Certificate, files.KeySets, pf.DefaultIdentity)
		return nil
	}
}

func newKMS(path string) (*kmstest.KMS, error) {
	kms, err := kmstest.New(pf.KMSName, kmstest.Month)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err != nil {
		return nil, err
	}
	return kms, kms.Save(path)
}
