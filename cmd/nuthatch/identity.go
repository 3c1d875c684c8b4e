package main

import "path/filepath"

// version is a variable so that a release can set it when it links.
var version = "0.1.0"

// An identity is everything that depends on the name the program is run by.
type identity struct {
	name, version string
	configFile    string
	logFile       string // empty for standard error
	daemonPIDFile string // written with -d when there is no -p
	statsHost     string
}

var (
	nuthatch = identity{
		name:       "nuthatch",
		version:    version,
		configFile: "conf/nutcracker.yml",
		statsHost:  "127.0.0.1",
	}

	// nutcracker stands in for Debian's package, whose systemd unit and init
	// script pass no paths. Only the init script makes the pid file's
	// directory, and only it passes -d.
	nutcracker = identity{
		name:          "nutcracker",
		version:       "0.5.0",
		configFile:    "/etc/nutcracker/nutcracker.yml",
		logFile:       "/var/log/nutcracker/nutcracker.log",
		daemonPIDFile: "/run/nutcracker/nutcracker.pid",
		statsHost:     "0.0.0.0",
	}
)

func identityOf(program string) identity {
	if filepath.Base(program) == nutcracker.name {
		return nutcracker
	}
	return nuthatch
}
