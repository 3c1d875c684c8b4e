package config

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

// loadBeside loads a Redis pool from a directory that also holds files. The
// lines are separated by "|", and begin on line 5.
func loadBeside(t *testing.T, files map[string]string, lines string) (*Config, error) {
	t.Helper()
	dir := t.TempDir()
	files["f"] = head + "  redis: true\n  " + strings.ReplaceAll(lines, "|", "\n  ") + "\n"
	for name, text := range files {
		testbed.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	return Load(filepath.Join(dir, "f"))
}

func secretFiles(t *testing.T) map[string]string {
	t.Setenv("NUTHATCH_PASSWORD", "hunter2\n")
	t.Setenv("NUTHATCH_EMPTY", "")
	ca := testbed.NewCA(t)
	files := map[string]string{"ca": testbed.ReadFile(ca.File), "secret": "hunter2\n", "blank": "\n"}
	for name, notAfter := range map[string]time.Time{"good": {}, "old": time.Unix(1e9, 0), "early": time.Now().Add(100 * time.Hour)} {
		cert := ca.Issue(testbed.CertOptions{NotAfter: notAfter})
		files[name], files[name+".key"] = testbed.ReadFile(cert.CertFile), testbed.ReadFile(cert.KeyFile)
	}
	files["locked.key"] = strings.ReplaceAll(files["good"], "CERTIFICATE", "ENCRYPTED PRIVATE KEY")
	return files
}

func TestPasswordFileLosesOneLineEnding(t *testing.T) {
	for text, want := range map[string]Secret{"a": "a", "a b \n": "a b ", "a\r\n": "a", "a\n\n": "a\n", "a\r": "a\r"} {
		cfg, err := loadBeside(t, map[string]string{"secret": text}, "redis_auth_file: secret")
		testbed.Check(t, err)
		if got := cfg.Pools[0].RedisAuth; got != want {
			t.Errorf("%q gave %q", text, string(got))
		}
		if dir := filepath.Dir(cfg.Files[0]); !slices.Equal(cfg.Files, []string{dir + "/f", dir + "/secret"}) {
			t.Errorf("files: %q", cfg.Files)
		}
	}
}

func TestUsersAndCredentials(t *testing.T) {
	hash := func(text string) PasswordHash { return sha256.Sum256([]byte(text)) }
	cfg, err := loadBeside(t, secretFiles(t), "redis_user: proxy|redis_auth_env: NUTHATCH_PASSWORD|key_names: false|slowlog_threshold: 0|users:|"+
		"- {name: default, password: [$HOME, 0123], password_file: secret}|"+
		fmt.Sprintf("- {name: app, password_sha256: %X, read_only: yes, commands: [GET, Script Load], key_prefixes: ['a:']}", sha256.Sum256([]byte("x"))))
	testbed.Check(t, err)
	p := cfg.Pools[0]
	want := []User{
		{Name: "default", Passwords: []PasswordHash{hash("$HOME"), hash("0123"), hash("hunter2")}},
		{Name: "app", Passwords: []PasswordHash{hash("x")}, ReadOnly: true, Commands: []string{"get", "script|load"}, KeyPrefixes: []string{"a:"}},
	}
	if !reflect.DeepEqual(p.Users, want) || p.RedisUser != "proxy" || p.RedisAuth != "hunter2\n" || !p.RedisDBStrict || !p.HideKeyNames || p.SlowlogThreshold != 0 {
		t.Errorf("got %+v", *p)
	}
	passwords := p.Users[1].Passwords
	encoded, _ := json.Marshal(passwords)
	if shown := fmt.Sprintf("%v %x %d %s", passwords, passwords, passwords, encoded); strings.ContainsAny(shown, "0123456789") {
		t.Errorf("a hash shows: %s", shown)
	}
}

func TestSecurityProblems(t *testing.T) {
	files := secretFiles(t)
	for lines, want := range map[string]string{
		"redis_auth_file: absent":                                  `:5: …cannot read "absent": no such file or directory (a relative path`,
		"redis_auth_file: .":                                       `:5: …not a regular file`,
		"redis_auth_file: blank":                                   `:5: …"blank" is empty`,
		"redis_auth_env: NUTHATCH_UNSET":                           `:5: …"NUTHATCH_UNSET" is not set`,
		"redis_auth_env: NUTHATCH_EMPTY":                           `:5: …is empty`,
		"redis_auth_env: hunter2!":                                 `:5: …want the name of an environment variable`,
		"redis_auth: hunter2|redis_auth_file: secret":              `:6: …redis_auth_file and redis_auth both give the password`,
		"sentinel_auth_file: secret":                               `:5: …no sentinels`,
		"redis_user: u":                                            `:5: …redis_user has no password`,
		"users: hunter2":                                           `:5: …users has plain text`,
		"users: []":                                                `:5: …an empty list`,
		"users: ['a:hunter2']":                                     `:5: …an item that is plain text`,
		"users: [{name: a}]":                                       `:5: …user "a" has no password`,
		"users: [{password: hunter2}]":                             `:5: …has no name`,
		"users: [{name: a, password: []}]":                         `:5: …an empty list; want a password`,
		"users: [{name: a, password: x,hunter2}]":                  `:5: …a key with no value`,
		"users: [{name: a, pasword: hunter2}]":                     `:5: …did you mean "password"?`,
		"users: [{name: a, password_sha256: hunter2}]":             `:5: …not a SHA-256`,
		"users: [{name: a, password: x, commands: []}]":            `:5: …an empty list`,
		"users: [{name: a, password: x, key_prefixes: a}]":         `:5: …want a list`,
		"users: [{name: a, password: [&s hunter2]}]|hash: *s":      `:6: …hash has a password`,
		"users:|- {name: a, password: x}|- {name: a, password: y}": `:7: …already defined on line 6`,
		"tls_cert: good":                                           `:5: …add tls_key`,
		"tls_client_ca: ca":                                        `:5: …add tls_cert and tls_key`,
		"tls_cert: good|tls_key: old.key":                          `:6: …"old.key" is not the key of the certificate`,
		"tls_cert: good|tls_key: locked.key":                       `:6: …is encrypted`,
		"tls_cert: good|tls_key: secret":                           `:6: …holds no private key`,
		"tls_cert: good|tls_key: -----BEGIN hunter2":               `:6: …the contents of a file`,
		"tls_cert: secret|tls_key: good.key":                       `:5: …holds no certificate`,
		"server_tls_ca: ca":                                        `:5: …add server_tls: true`,
		"server_tls: true|server_tls_key: good.key":                `:6: …add server_tls_cert`,
		"server_tls: true|server_tls_name: redis:6379":             `:6: …with no port`,
	} {
		_, err := loadBeside(t, files, lines)
		if err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", lines, err)
			continue
		}
		checkLines(t, strings.Split(err.Error(), "\n"), "…/f"+want)
	}
	checkLines(t, problems(t, head+"  users: [{name: a, password: x}]\n"), "f:4: …users is set in a memcached pool")
}

func TestSecurityWarnings(t *testing.T) {
	files := secretFiles(t)
	files["marked"], files["wide"] = "\uFEFFhunter2\r\n", encodeUTF16("\uFEFFhunter2\r\n", binary.LittleEndian)
	for lines, want := range map[string]string{
		"redis_auth_file: marked":                               ":5: …starts with a byte-order mark",
		"redis_auth_file: wide":                                 ":5: …starts with a byte-order mark",
		"tls_cert: old|tls_key: old.key":                        ":5: …expired on 2001-09-09",
		"tls_cert: early|tls_key: early.key":                    ":5: …is not valid before",
		"server_tls: true|server_tls_ca: old":                   ":6: …expired",
		"server_tls: true|server_tls_verify: false":             ":6: …accepts any certificate",
		"users: [{name: a, password: x, key_prefixes: ['a*']}]": ":5: …not a pattern",
	} {
		cfg, err := loadBeside(t, files, lines)
		testbed.Check(t, err)
		checkLines(t, cfg.Warnings, "…/f"+want)
	}
}

func TestOpenListenerWarning(t *testing.T) {
	for settings, warned := range map[string]bool{
		"listen: '0.0.0.0:1'": true, "listen: '[::]:1'": true, "listen: 'cache:1'": true,
		"listen: '127.0.0.2:1'": false, "listen: '[::1]:1'": false, "listen: 'localhost:1'": false, "listen: /s": false,
		"listen: '*:1', tls_cert: c, tls_key: k":                   true,
		"listen: '*:1', tls_cert: c, tls_key: k, tls_client_ca: a": false,
		"listen: '*:1', redis_auth_file: s":                        false,
		"listen: '*:1', users: [{name: a, password: x}]":           false,
	} {
		cfg, err := LoadLayout(testbed.WriteFile(t, "f", "p: {redis: true, servers: [/r], "+settings+"}"))
		testbed.Check(t, err)
		if got := strings.Contains(strings.Join(cfg.Warnings, ""), "beyond loopback"); got != warned {
			t.Errorf("%s: warnings %q", settings, cfg.Warnings)
		}
	}
}

func TestAByteOrderMarkHidesNoPEMBlock(t *testing.T) {
	files := secretFiles(t)
	bundle := "\uFEFF" + files["ca"] + "\uFEFF" + files["good"] // as cat joins two such files
	if certificates, err := ParseCertificates([]byte(bundle)); len(certificates) != 2 {
		t.Errorf("got %d certificates (%v), want 2", len(certificates), err)
	}
	if _, err := ParseKeyPair([]byte("\uFEFF"+files["good"]), []byte("\uFEFF"+files["good.key"])); err != nil {
		t.Error(err)
	}
}

func TestTLSSettings(t *testing.T) {
	files := secretFiles(t)
	load := func(lines string) *Pool {
		cfg, err := loadBeside(t, files, lines)
		testbed.Check(t, err)
		return cfg.Pools[0]
	}
	p := load("tls_cert: good|tls_key: good.key|tls_client_ca: ca|server_tls: true")
	if p.TLS.ClientAuth != tls.RequireAndVerifyClientCert || p.TLS.MinVersion != tls.VersionTLS12 ||
		p.ServerTLS.MinVersion != tls.VersionTLS12 || p.ServerTLS.InsecureSkipVerify {
		t.Errorf("for clients %+v, for servers %+v", p.TLS, p.ServerTLS)
	}
	seen := map[string]string{"": "no TLS"}
	for _, lines := range []string{"", "server_tls_ca: ca", "server_tls_ca: good", "server_tls_name: a", "server_tls_verify: no",
		"server_tls_cert: good|server_tls_key: good.key", "server_tls_cert: old|server_tls_key: old.key"} {
		id := load("server_tls: true|" + lines).ServerTLSID
		if other, taken := seen[id]; taken || id != load("server_tls: true|timeout: 5|"+lines).ServerTLSID {
			t.Errorf("the id of %q is unstable, or is that of %q", lines, other)
		}
		seen[id] = lines
	}
}
