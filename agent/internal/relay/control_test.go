package relay

import (
	"fmt"
	"testing"
	"time"
)

func TestTheMapsOfEndedCallsAreForgotten(t *testing.T) {
	t.Parallel()
	cache, lasting := mapCache{}, &parsed{}
	cache[mapKey{}] = lasting
	for call := range 1000 {
		now := time.Duration(call) * time.Second
		lasting.due = now
		cache.makeRoom(now)
		cache[mapKey{packet: fmt.Sprint(call)}] = &parsed{due: now}
	}
	if len(cache) > 100 || cache[mapKey{}] != lasting {
		t.Errorf("%d Maps are cached, and that of the lasting call is %v", len(cache), cache[mapKey{}])
	}
}
