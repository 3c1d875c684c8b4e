#compdef nuthatch

_nuthatch_proxy() {
	_arguments -s -S \
		'(-h --help)'{-h,--help}'[show the help]' \
		'(-V --version)'{-V,--version}'[show the version and the engine]' \
		'(-t --test-conf)'{-t,--test-conf}'[check the configuration file and list its problems]' \
		'(-d --daemonize)'{-d,--daemonize}'[run in the background]' \
		'(-D --describe-stats)'{-D,--describe-stats}'[list the fields of the stats port]' \
		'(-v --verbose)'{-v+,--verbose=}'[log level, from 0 to 11]:n: ' \
		'(-o --output)'{-o+,--output=}'[write the log to this file]:file:_files' \
		'(-c --conf-file)'{-c+,--conf-file=}'[read the pools from this file]:file:_files' \
		'(-s --stats-port)'{-s+,--stats-port=}'[port for statistics]:n: ' \
		'(-a --stats-addr)'{-a+,--stats-addr=}'[address of the stats port]:host: ' \
		'(-i --stats-interval)'{-i+,--stats-interval=}'[has no effect]:n: ' \
		'(-p --pid-file)'{-p+,--pid-file=}'[write the process id to this file]:file:_files' \
		'(-m --mbuf-size)'{-m+,--mbuf-size=}'[has no effect]:n: ' \
		'--engine=[how sockets are driven]:name:(auto uring epoll portable)' \
		'--workers=[the most worker threads to use]:n: ' \
		'--min-workers=[worker threads in use whatever the load]:n: ' \
		'--busy-poll=[how long a worker polls before it sleeps]:time: ' \
		'--max-memory=[bound on buffered data]:size: ' \
		'--drain-timeout=[how long a stop waits for replies]:time: ' \
		'--watch[reload when the configuration or a file that it names changes]' \
		'--upgrade-timeout=[how long an upgrade waits for clients that cannot move]:time: ' \
		'--admin-addr=[serve metrics, health checks and the dashboard here]:host\:port: ' \
		'--admin-token-file=[require the token in this file on the admin port]:file:_files' \
		'--admin-pprof[serve Go profiles on the admin port]' \
		'--log-format=[format of the log]:name:(text json)'
}

_nuthatch_where() {
	_arguments -s -S \
		'(-c --conf-file)'{-c+,--conf-file=}'[read the pools from this file]:file:_files' \
		'--pool=[answer for this pool only]:name: ' \
		'--json[print JSON]' \
		'*: :_guard "^-*" key'
}

_nuthatch_plan() {
	_arguments -s -S \
		'--json[print JSON]' \
		'1:old file:_files' \
		'2:new file:_files'
}

_nuthatch_decode() {
	_arguments -s -S \
		'--json[print JSON]' \
		'--max-frame=[refuse longer frames]:size: ' \
		'1:file:_files'
}

_nuthatch_status() {
	_arguments -s -S \
		'--json[print JSON]' \
		'--nodes-file=[ask the nodes that this file lists]:file:_files' \
		'--auth-file=[read the password from this file]:file:_files' \
		'--user=[authenticate as this ACL user]:name: ' \
		'--timeout=[how long to wait for each answer]:time: ' \
		'--settle=[how long to wait before a second look]:time: ' \
		'--max-lag=[warn of a replica that is further behind]:size: ' \
		'--tls[speak TLS to client ports and the bus]' \
		'--cacert=[trust the authorities in this file]:file:_files' \
		'--cert=[present this certificate]:file:_files' \
		'--key=[private key of that certificate]:file:_files' \
		'--sni=[expect this name in every certificate]:name: ' \
		'--insecure[accept any certificate]' \
		'1: :_guard "^-*" address'
}

_nuthatch_bus() {
	local -a choices=(
		'decode:print recorded frames'
		'status:compare the views of the nodes'
	)
	if ((CURRENT == 2)); then
		_describe command choices
	elif [[ $words[2] == (decode|status) ]]; then
		shift words
		((CURRENT--))
		_nuthatch_$words[1]
	fi
}

_nuthatch() {
	local -a choices=(
		'demo:try a three-shard Redis pool on loopback'
		'where:say which server owns a key, and why'
		'plan:say which keys a new configuration would move'
		'bus:inspect the bus of a Redis Cluster'
		'help:show the help of the proxy or of a command'
		'version:show the version and the engine'
	)
	if { ((CURRENT == 2)) && [[ $words[2] != -* ]] } || { ((CURRENT == 3)) && [[ $words[2] == help ]] }; then
		_describe command choices
	elif [[ $words[2] == (where|plan|bus) ]]; then
		shift words
		((CURRENT--))
		_nuthatch_$words[1]
	elif [[ $words[2] != (demo|help|version) ]]; then
		_nuthatch_proxy
	fi
}

_nuthatch "$@"
