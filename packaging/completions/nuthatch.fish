# fish completion for nuthatch

function __nuthatch_proxy
    not __fish_seen_subcommand_from demo where plan bus help version
end

complete -c nuthatch -f
complete -c nuthatch -n '__fish_seen_subcommand_from plan decode' -F

complete -c nuthatch -n 'test (count (commandline -opc)) = 1' -a demo -d 'Try a three-shard Redis pool on loopback'
complete -c nuthatch -n 'test (count (commandline -opc)) = 1' -a where -d 'Say which server owns a key, and why'
complete -c nuthatch -n 'test (count (commandline -opc)) = 1' -a plan -d 'Say which keys a new configuration would move'
complete -c nuthatch -n 'test (count (commandline -opc)) = 1' -a bus -d 'Inspect the bus of a Redis Cluster'
complete -c nuthatch -n 'test (count (commandline -opc)) = 1' -a help -d 'Show the help of the proxy or of a command'
complete -c nuthatch -n 'test (count (commandline -opc)) = 1' -a version -d 'Show the version and the engine'
complete -c nuthatch -n '__fish_seen_subcommand_from help; and test (count (commandline -opc)) = 2' -a 'demo where plan bus version'
complete -c nuthatch -n '__fish_seen_subcommand_from bus; and not __fish_seen_subcommand_from decode status' -a decode -d 'Print recorded frames'
complete -c nuthatch -n '__fish_seen_subcommand_from bus; and not __fish_seen_subcommand_from decode status' -a status -d 'Compare the views of the nodes'

complete -c nuthatch -n __nuthatch_proxy -s h -l help -d 'Show the help'
complete -c nuthatch -n __nuthatch_proxy -s V -l version -d 'Show the version and the engine'
complete -c nuthatch -n __nuthatch_proxy -s t -l test-conf -d 'Check the configuration file and list its problems'
complete -c nuthatch -n __nuthatch_proxy -s d -l daemonize -d 'Run in the background'
complete -c nuthatch -n __nuthatch_proxy -s D -l describe-stats -d 'List the fields of the stats port'
complete -c nuthatch -n __nuthatch_proxy -s v -l verbose -x -d 'Log level, from 0 to 11'
complete -c nuthatch -n __nuthatch_proxy -s o -l output -r -F -d 'Write the log to this file'
complete -c nuthatch -n __nuthatch_proxy -s c -l conf-file -r -F -d 'Read the pools from this file'
complete -c nuthatch -n __nuthatch_proxy -s s -l stats-port -x -d 'Port for statistics'
complete -c nuthatch -n __nuthatch_proxy -s a -l stats-addr -x -d 'Address of the stats port'
complete -c nuthatch -n __nuthatch_proxy -s i -l stats-interval -x -d 'Has no effect'
complete -c nuthatch -n __nuthatch_proxy -s p -l pid-file -r -F -d 'Write the process id to this file'
complete -c nuthatch -n __nuthatch_proxy -s m -l mbuf-size -x -d 'Has no effect'
complete -c nuthatch -n __nuthatch_proxy -l engine -x -a 'auto uring epoll portable' -d 'How sockets are driven'
complete -c nuthatch -n __nuthatch_proxy -l workers -x -d 'The most worker threads to use'
complete -c nuthatch -n __nuthatch_proxy -l min-workers -x -d 'Worker threads in use whatever the load'
complete -c nuthatch -n __nuthatch_proxy -l busy-poll -x -d 'How long a worker polls before it sleeps'
complete -c nuthatch -n __nuthatch_proxy -l max-memory -x -d 'Bound on buffered data'
complete -c nuthatch -n __nuthatch_proxy -l drain-timeout -x -d 'How long a stop waits for replies'
complete -c nuthatch -n __nuthatch_proxy -l watch -d 'Reload when the configuration or a file that it names changes'
complete -c nuthatch -n __nuthatch_proxy -l upgrade-timeout -x -d 'How long an upgrade waits for clients that cannot move'
complete -c nuthatch -n __nuthatch_proxy -l admin-addr -x -d 'Serve metrics, health checks and the dashboard here'
complete -c nuthatch -n __nuthatch_proxy -l admin-token-file -r -F -d 'Require the token in this file on the admin port'
complete -c nuthatch -n __nuthatch_proxy -l admin-pprof -d 'Serve Go profiles on the admin port'
complete -c nuthatch -n __nuthatch_proxy -l log-format -x -a 'text json' -d 'Format of the log'

complete -c nuthatch -n '__fish_seen_subcommand_from where' -s c -l conf-file -r -F -d 'Read the pools from this file'
complete -c nuthatch -n '__fish_seen_subcommand_from where' -l pool -x -d 'Answer for this pool only'
complete -c nuthatch -n '__fish_seen_subcommand_from where' -l json -d 'Print JSON'

complete -c nuthatch -n '__fish_seen_subcommand_from plan' -l json -d 'Print JSON'

complete -c nuthatch -n '__fish_seen_subcommand_from decode' -l json -d 'Print JSON'
complete -c nuthatch -n '__fish_seen_subcommand_from decode' -l max-frame -x -d 'Refuse longer frames'

complete -c nuthatch -n '__fish_seen_subcommand_from status' -l json -d 'Print JSON'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l nodes-file -r -F -d 'Ask the nodes that this file lists'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l auth-file -r -F -d 'Read the password from this file'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l user -x -d 'Authenticate as this ACL user'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l timeout -x -d 'How long to wait for each answer'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l settle -x -d 'How long to wait before a second look'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l max-lag -x -d 'Warn of a replica that is further behind'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l tls -d 'Speak TLS to client ports and the bus'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l cacert -r -F -d 'Trust the authorities in this file'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l cert -r -F -d 'Present this certificate'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l key -r -F -d 'Private key of that certificate'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l sni -x -d 'Expect this name in every certificate'
complete -c nuthatch -n '__fish_seen_subcommand_from status' -l insecure -d 'Accept any certificate'
