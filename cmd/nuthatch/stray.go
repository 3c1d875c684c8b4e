package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"nuthatch/internal/config"
)

// actions are the words with which other daemons are controlled, and how each
// thing is done here. "start" is not among them, since the proxy does start.
var actions = []struct {
	words []string
	how   string // PROGRAM stands for the program's name
}{
	{[]string{"stop", "quit", "shutdown", "kill"}, `to stop a running proxy, use "kill -TERM PID" or "systemctl stop PROGRAM"`},
	{[]string{"reload", "force-reload"}, `to make a running proxy read its configuration again, use "kill -USR1 PID"`},
	{
		[]string{"restart", "try-restart", "condrestart", "graceful", "upgrade"},
		`to hand a running proxy's clients to a new process, use "kill -USR2 PID"; to close them, "systemctl restart PROGRAM"`,
	},
	{[]string{"reopen", "rotate"}, `to make a running proxy reopen its log, use "kill -HUP PID"`},
	{[]string{"status", "stats", "info"}, `use "systemctl status PROGRAM", or read the stats port, as with "nc 127.0.0.1 22222"`},
	{[]string{"test", "check", "configtest", "test-conf", "validate", "verify"}, `to check a configuration file, use "PROGRAM -t -c FILE"`},
}

func (id identity) refuseAction(word string) error {
	for _, action := range actions {
		if slices.Contains(action.words, strings.ToLower(word)) {
			return fmt.Errorf("there is no command %q; %s", word, strings.ReplaceAll(action.how, "PROGRAM", id.name))
		}
	}
	return nil
}

// refuseSlips returns an error for the first of the stray words which shows that
// the user wants something other than what the flags say. nutcracker ignores all
// such words, so any other must not keep a script from starting the proxy.
func (id identity) refuseSlips(s *settings, words []string) error {
	for _, word := range words {
		if sub, ok := id.findSubcommand(strings.ToLower(word)); ok {
			synopsis, _, _ := strings.Cut(sub.usage, "\n")
			return fmt.Errorf("the command %q must be the first argument: %s %s", sub.name, id.name, synopsis)
		}
		if err := id.refuseAction(word); err != nil {
			return err
		}
		if !id.isOtherConfigFile(s, word) {
			continue
		}
		if s.ConfigFile != id.configFile {
			return fmt.Errorf("found %q besides the configuration file %q; only one file is read, the one after -c", word, s.ConfigFile)
		}
		flags := "-c"
		if s.testConfig {
			flags = "-t -c"
		}
		return fmt.Errorf("a configuration file needs -c before it: %s %s %s", id.name, flags, shellWord(word))
	}
	return nil
}

// isOtherConfigFile reports whether word seems to name a configuration file, and
// not the one that will be read anyway.
func (id identity) isOtherConfigFile(s *settings, word string) bool {
	named, err := os.Stat(word)
	if used, usedErr := os.Stat(s.ConfigFile); err == nil && usedErr == nil && os.SameFile(named, used) {
		return false
	}
	switch {
	case slices.Contains([]string{".yml", ".yaml", ".conf"}, strings.ToLower(filepath.Ext(word))):
		return true
	case err != nil || named.IsDir():
		return false
	case s.testConfig && s.ConfigFile == id.configFile:
		return true
	case !named.Mode().IsRegular(): // reading a pipe could take for ever
		return false
	}
	_, err = config.LoadLayout(word)
	return err == nil
}

// shellWord quotes a path for a command that the user may paste.
func shellWord(path string) string {
	if strings.ContainsAny(path, " \t\n\\\"'`$&|;<>()[]{}*?!#~") {
		return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
	return path
}
