package daemon

import (
	"os"
	"testing"

	"nuthatch/internal/config"
)

func TestASecretThatChangesRightAfterItsFirstReadIsLoadedAgain(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, os.WriteFile("pools.yml", []byte("p: {listen: '127.0.0.1:1', redis: true, redis_auth_file: secret, servers: ['127.0.0.1:2:1']}"), 0o600))
	for password, wantDue := range map[string]bool{"": false, "the second": true} {
		check(t, os.WriteFile("secret", []byte("first"), 0o600))
		w := newWatcher("pools.yml")
		w.loading()
		cfg, err := config.Load("pools.yml")
		check(t, err)
		if password != "" {
			check(t, os.WriteFile("secret", []byte(password), 0o600))
		}
		w.follow(cfg)
		due := false
		for i := 0; i <= maxWriterTicks && !due; i++ {
			due, _ = w.tick()
		}
		if due != wantDue {
			t.Errorf("with the new password %q, a reload is due: %t", password, due)
		}
	}
}
