package agent

import (
	"log/slog"
	"slices"
	"sync"
)

// topic is something that can need a person's attention.
type topic int

const (
	aboutLoading topic = iota
	aboutSaving
	aboutKeys
	aboutSessions
	aboutTrace
	aboutReload
	topics
)

// warnings holds the current complaint on each topic, for the status.
type warnings struct {
	log  *slog.Logger
	mu   sync.Mutex
	text [topics]string
}

// set logs a new complaint; nil withdraws the last.
func (w *warnings) set(about topic, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case err == nil:
		w.text[about] = ""
	case err.Error() != w.text[about]:
		w.text[about] = err.Error()
		w.log.Error("needs attention", "cause", err)
	}
}

func (w *warnings) on(about topic) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text[about]
}

func (w *warnings) list() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.text[:]), func(text string) bool { return text == "" })
}
